/**
 * A run of a cluster as JSON. The simulator and the model checker write it, and the inspector
 * steps through it.
 */
import type { StateValue } from 'xstate';
import type { PeerId } from '../../machines/paxos/membership.ts';
import type { Address } from '../../machines/paxos/messages.ts';
import type { ChartName } from '../../machines/paxos/roles.ts';
import { formatSummary, type MessageSummary, type Summary } from './summary.ts';

export const TRACE_VERSION = 1;

export interface Trace {
  readonly version: typeof TRACE_VERSION;
  /** Where it came from, such as `quorate simulate --seed 7`. */
  readonly title: string;
  /** Every peer that appears, including those that join later. */
  readonly peers: readonly PeerId[];
  readonly steps: readonly TraceStep[];
  /** The charts that ran were not the package's own. */
  readonly isEdited?: boolean;
  /** What was found broken after the last step. */
  readonly violation?: Violation;
}

export interface Violation {
  /** The property's name, such as `one value per slot`. */
  readonly invariant: string;
  readonly detail: string;
}

export interface TraceStep {
  /** Virtual time. A checker that has no clock counts its steps here. */
  readonly timeMs: number;
  readonly event: TraceEvent;
  /** The roles that the event changed, all of its own peer. The others are as they last were. */
  readonly moves: readonly Move[];
}

export interface Move {
  readonly peer: PeerId;
  readonly role: ChartName;
  readonly state: StateValue;
  readonly context: Summary;
}

interface Transit {
  readonly from: PeerId;
  readonly to: PeerId;
  readonly address: Address;
  readonly message: MessageSummary;
}

export type TraceEvent =
  /** A peer starts or restarts. The step's moves give its roles' first states. */
  | { readonly kind: 'start'; readonly peer: PeerId }
  | ({ readonly kind: 'deliver' } & Transit)
  | ({ readonly kind: 'drop'; readonly reason: string } & Transit)
  | { readonly kind: 'timer'; readonly peer: PeerId; readonly name: string }
  /** After the fault `crash`, `power cut` or `stop`, its peers are down until they start. */
  | {
      readonly kind: 'fault';
      readonly fault: string;
      readonly peers: readonly PeerId[];
      readonly detail?: string;
    }
  /** A reply has the `request` number of its call. */
  | {
      readonly kind: 'call' | 'reply';
      readonly peer: PeerId;
      readonly request: number;
      readonly text: string;
    };

export function formatEvent(event: TraceEvent): string {
  switch (event.kind) {
    case 'start':
      return `${event.peer} starts`;
    case 'deliver':
      return formatTransit(event);
    case 'drop':
      return `dropped (${event.reason}): ${formatTransit(event)}`;
    case 'timer':
      return `${event.peer} timer: ${event.name}`;
    case 'fault':
      return [`${event.fault}:`, ...event.peers, event.detail ?? ''].join(' ').trimEnd();
    case 'call':
    case 'reply':
      return `${event.peer} ${event.kind} #${event.request}: ${event.text}`;
  }
}

function formatTransit({ from, to, address, message }: Transit): string {
  const { type, ...fields } = message;
  return `${from} -> ${to} ${address}: ${type} ${formatSummary(fields)}`.trimEnd();
}
