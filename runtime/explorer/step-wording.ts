/** Each step in words. Preludes and trace files name steps by these, so they must not change. */
import type { PeerId } from '../../machines/paxos/membership.ts';
import { nameOf } from './bounds.ts';
import type { Input } from './peer.ts';
import { showMessage } from './wording.ts';

export function showStep(peer: PeerId, input: Input): string {
  return `${nameOf(peer)} ${showInput(input)}`;
}

function showInput(input: Input): string {
  switch (input.kind) {
    case 'receive':
      return `receives ${showMessage(input.envelope.message)}`;
    case 'dequeue':
      return `passes ${input.channel} ${showMessage(input.envelope.message)}`;
    case 'timer':
      return {
        timeouts: 'times out',
        heartbeats: 'heartbeats',
        resends: 'resends',
        announcements: 'announces its commits',
        saves: 'begins a save',
        inquiries: 'inquires again',
        deadlines: 'runs out of time for its operator',
        waits: 'stops waiting in its handover',
      }[input.timer];
    case 'request':
      return `is asked ${input.request} (request ${input.number})`;
    case 'operate':
      return `is asked to ${input.request}`;
    case 'launch':
      return `sends ${input.name} in a batch`;
    case 'repeat':
      return `sends batch ${input.id} again`;
    case 'sync':
      return 'syncs';
    case 'save':
      return 'finishes its save';
    case 'capture':
      return `is streamed a snapshot of slot ${input.checkpoint.lastExecuted}`;
    case 'download':
      return input.succeeds ? 'finishes its download' : 'fails its download';
    case 'crash':
      return `crashes and restarts${fate('write', input.write)}${fate('save', input.save)}`;
  }
}

function fate(what: string, outcome: string | undefined): string {
  return outcome ? `, its ${what} ${outcome}` : '';
}
