/** One peer's five real charts. Its local messages run to completion, unless their type is held. */
import { initialTransition, transition } from 'xstate';
import { NO_BALLOT } from '../../../machines/paxos/ballot.ts';
import {
  type AcceptorRecord,
  type Checkpoint,
  EMPTY_RECORD,
} from '../../../machines/paxos/durable.ts';
import type { Envelope, Message } from '../../../machines/paxos/messages.ts';
import { ROLE_NAMES, type RoleName } from '../../../machines/paxos/roles.ts';
import type { TrimPolicy } from '../../../machines/paxos/trim-policy.ts';
import { type Charts, sentBy, timersOf } from '../../../runtime/explorer/role-steps.ts';
import { ballotText, nameOf, valueText } from './notation.ts';
import type { Referee } from './referee.ts';

export interface PeerOptions {
  readonly charts: Charts;
  readonly checkpoint: Checkpoint;
  readonly policy: TrimPolicy;
  readonly pageBytes?: number;
  readonly referee: Referee;
  transmit(from: number, envelope: Envelope): void;
  say(line: string): void;
}

export class Peer {
  readonly id: number;
  readonly roles = {};
  readonly heldTypes = new Set<string>();
  /** The ballot that its gateway would make a batch for. */
  leader = NO_BALLOT;
  /** How long the prepare loop's latest timer was set for. */
  timerMs = 0;
  saved: Checkpoint;
  downloadSource: number | undefined;
  readonly #options: PeerOptions;
  #record: AcceptorRecord;
  #queue: Envelope[] = [];

  constructor(id: number, options: PeerOptions) {
    const { lastExecuted } = options.checkpoint;
    this.id = id;
    this.saved = options.checkpoint;
    this.#options = options;
    this.#record = { ...EMPTY_RECORD, trimmed: lastExecuted, lastCommitted: lastExecuted };
    this.restart();
  }

  /** Keeps only what was synced or saved. */
  restart() {
    const { charts, policy, pageBytes, referee } = this.#options;
    const common = { self: this.id, commitIntervalMs: 150, timeouts: 'adaptive' };
    const input = { ...common, policy, pageBytes, recovered: this.#record, checkpoint: this.saved };
    referee.restarted(this.id);
    this.leader = NO_BALLOT;
    this.#queue = [];
    this.heldTypes.clear();
    for (const role of ROLE_NAMES) this.#adopt(role, initialTransition(charts[role], input));
    this.run();
  }

  receive(address: string, message: Message | { type: string }) {
    this.#queue.push({ to: this.id, address, message } as Envelope);
    this.run();
  }

  /** Whether the role had such a timer running. */
  fire(role: RoleName, delay = '') {
    const timer = timersOf(this.roles[role]).find(({ type }) => type.includes(delay));
    if (timer) this.receive(role, timer);
    return timer !== undefined;
  }

  run() {
    const isFree = ({ message }) => !(this.heldTypes.has(message.type) && this.#isOwn(message));
    while (this.#queue.some(isFree)) {
      const [{ address, message }] = this.#queue.splice(this.#queue.findIndex(isFree), 1);
      if (!(address in this.roles)) this.#actAsPort(message);
      else {
        const chart = this.#options.charts[address];
        this.#adopt(address, transition(chart, this.roles[address], message));
      }
    }
  }

  #isOwn({ from = this.id }) {
    return from === this.id;
  }

  #adopt(role: string, outcome) {
    const [snapshot, actions] = outcome;
    if (snapshot.status === 'error') throw snapshot.error;
    this.roles[role] = snapshot;
    for (const { params } of actions) {
      if (role === 'prepareLoop' && params?.delay) this.timerMs = params.delay;
    }
    for (const envelope of sentBy(outcome)) {
      this.#options.referee.sent(this.id, envelope.message);
      this.#narrate(envelope);
      if (envelope.to === this.id) this.#queue.push(envelope);
      else this.#options.transmit(this.id, envelope);
    }
  }

  #narrate({ address, message }: Envelope) {
    const say = (deed: string) => this.#options.say(`${nameOf(this.id)} ${deed}`);
    if (message.type === 'lead') say(`leads at ${ballotText(message.ballot)}`);
    if (message.type === 'deposed' && address === 'proposer') say('steps down');
    if (message.type === 'apply') say(`executes ${message.index}:${valueText(message.value)}`);
    if (message.type === 'download') say(`asks ${nameOf(message.source)} for a snapshot`);
  }

  #actAsPort(message: Message) {
    const answer = (address, reply) => this.#queue.push({ to: this.id, address, message: reply });
    if (message.type === 'write') {
      const { record } = message;
      const written = [...this.#record.instances, ...record.instances];
      const latest = new Map(written.map((instance) => [instance.index, instance]));
      const instances = [...latest.values()].filter(({ index }) => index > record.trimmed);
      this.#record = { ...record, instances };
      answer('acceptor', { type: 'synced' });
    } else if (message.type === 'save') {
      this.saved = message.checkpoint;
      answer('executor', { type: 'saved', lastExecuted: this.saved.lastExecuted });
    } else if (message.type === 'leadership') {
      this.leader = message.reachable ? message.leader : NO_BALLOT;
    } else if (message.type === 'download') {
      this.downloadSource = message.source;
    }
  }
}
