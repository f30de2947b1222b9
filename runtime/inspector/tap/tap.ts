/**
 * Turns one thread's XState inspection events into steps. It exists only while a page is open. The
 * roles that every batch passes through are inspected only for the messages that are sampled.
 */
import type { AnyMachineSnapshot, InspectionEvent, Subscription } from 'xstate';
import type { Host, RoleActor } from '../../../actors/host/role.ts';
import type { AcceptorContext } from '../../../machines/paxos/acceptor/context.ts';
import { seatOf } from '../../../machines/paxos/membership.ts';
import type { Address, Envelope, Message } from '../../../machines/paxos/messages.ts';
import { type ChartName, MEMBERSHIP_CHART_NAMES } from '../../../machines/paxos/roles.ts';
import { instanceAt } from '../../../machines/paxos/slots.ts';
import { transitionsOf, triggerOf } from '../../trace/chart-outline.ts';
import { summariseContext } from '../../trace/summary.ts';
import { phaseOf } from '../view/states.ts';
import { isRoutine } from '../view/topics.ts';
import {
  type Happening,
  MAX_SLOTS,
  type Move,
  type Passage,
  type Slot,
  type Step,
} from '../view/wire.ts';
import { nowMs } from './clock.ts';
import { describeMessage, describeSlot } from './describe.ts';
import { Sampler } from './sampler.ts';

/** In one frame. Routine steps stop at the first, which leaves room for an election. */
export const MAX_ROUTINE_STEPS = 250;
const MAX_STEPS = 2000;

/** Their work does not grow with the load, and their timers decide elections and handovers. */
const ALWAYS_INSPECTED: readonly ChartName[] = [
  'prepareLoop',
  'commitLoop',
  ...MEMBERSHIP_CHART_NAMES,
];
/** The ports that other peers write to. */
const PORTS: readonly Address[] = ['gateway', 'snapshots'];

interface Probe {
  readonly role: ChartName;
  readonly actor: RoleActor;
  readonly transitions: ReturnType<typeof transitionsOf>;
  subscription?: Subscription;
  phase: string;
  /** Of the event under way. */
  startMs: number;
  fired: Set<string>;
  sent: Envelope[];
}

export class Tap {
  readonly sampler = new Sampler();
  readonly #self: number;
  readonly #showsValues: boolean;
  readonly #isMachineOpen: () => boolean;
  readonly #probes: Probe[];
  readonly #unwatch: (() => void)[];
  #steps: Step[] = [];

  constructor(
    { identity, router }: Pick<Host, 'identity' | 'router'>,
    actors: readonly RoleActor[],
    showsValues: boolean,
    isMachineOpen = (): boolean => false,
  ) {
    this.#self = identity.id;
    this.#showsValues = showsValues;
    this.#isMachineOpen = isMachineOpen;
    this.#probes = actors.map((actor) => {
      const role = actor.id as ChartName;
      const [transitions, phase] = [transitionsOf(actor.logic), phaseOf(actor.getSnapshot().value)];
      return { role, actor, transitions, phase, startMs: 0, fired: new Set(), sent: [] };
    });
    for (const probe of this.#probes) this.#inspect(probe, true);
    this.#unwatch = [
      ...this.#probes
        .filter(({ role }) => !ALWAYS_INSPECTED.includes(role))
        .map((probe) =>
          router.watch(probe.role, (message) => this.#inspect(probe, this.#takes(probe, message))),
        ),
      ...PORTS.map((port) => router.watch(port, (message) => this.#notePort(port, message))),
    ];
  }

  /** The steps since the last call, and then one that says where every role stands. */
  drain(): { steps: Step[]; standing: Step } {
    const steps = this.#steps;
    this.#steps = [];
    // Otherwise a role whose last message was passed over would keep its timers to itself.
    for (const probe of this.#probes) this.#inspect(probe, true);
    const moves = this.#probes.map(({ role, actor }) => moveOf(role, actor.getSnapshot()));
    const slots = this.#slots();
    const standing = { timeMs: nowMs(), seat: seatOf(this.#self), moves };
    return { steps, standing: slots ? { ...standing, facts: { slots } } : standing };
  }

  close(): void {
    for (const unwatch of this.#unwatch) unwatch();
    for (const probe of this.#probes) this.#inspect(probe, false);
  }

  #inspect(probe: Probe, isWanted: boolean): void {
    if (isWanted) {
      probe.subscription ??= probe.actor.system.inspect((event) => this.#observe(probe, event));
    } else if (probe.subscription) {
      probe.subscription.unsubscribe();
      probe.subscription = undefined;
    }
  }

  #takes(probe: Probe, message: Message): boolean {
    // Replay ends on a vote like any other, so all of its votes are looked at.
    if (!isRoutine(message.type) || probe.phase.endsWith('replaying')) return true;
    if (message.type !== 'propose') return this.sampler.takes(message.type, keyOf(message));
    const { lastIndex } = (probe.actor as RoleActor<'proposer'>).getSnapshot().context;
    return this.sampler.takes(message.type, lastIndex + 1);
  }

  #observe(probe: Probe, inspection: InspectionEvent): void {
    switch (inspection.type) {
      case '@xstate.event':
        probe.startMs = nowMs();
        break;
      case '@xstate.microstep':
        for (const definition of inspection._transitions) {
          const transition = probe.transitions.get(definition);
          if (transition) probe.fired.add(transition.id);
        }
        break;
      case '@xstate.action': {
        const envelope = inspection.action.params as Envelope;
        if (inspection.action.type === 'send' && envelope.to !== this.#self) {
          probe.sent.push(envelope);
        }
        break;
      }
      case '@xstate.snapshot':
        this.#record(probe, inspection.event as Message, inspection.snapshot as AnyMachineSnapshot);
        probe.fired.clear();
        probe.sent = [];
        break;
    }
  }

  #record(probe: Probe, message: Message, snapshot: AnyMachineSnapshot): void {
    const { role, startMs: timeMs } = probe;
    const isTimer = message.type.startsWith('xstate.');
    const phase = phaseOf(snapshot.value);
    const isRare = phase !== probe.phase || (!isTimer && !isRoutine(message.type));
    probe.phase = phase;
    if (!this.#hasRoom(isRare)) return;

    const seat = seatOf(this.#self);
    const event: Happening = isTimer
      ? { kind: 'timer', name: `${role} ${triggerOf(message.type)}` }
      : this.#passage('deliver', { to: this.#self, address: role, message });
    const moves = [{ ...moveOf(role, snapshot), fired: [...probe.fired] }];
    const slots = message.type === 'accept' ? this.#slots(message.index, 1) : undefined;
    this.#steps.push({ timeMs, seat, event, moves, ...(slots && { facts: { slots } }) });

    // A broadcast sends one object to each peer in turn.
    let last: { message: Message; event: Passage } | undefined;
    for (const envelope of probe.sent) {
      if (!this.#hasRoom(!isRoutine(envelope.message.type))) continue;
      if (last?.message !== envelope.message) {
        last = { message: envelope.message, event: this.#passage('send', envelope) };
      }
      this.#steps.push({ timeMs, seat, event: { ...last.event, to: seatOf(envelope.to) } });
    }
  }

  #notePort(address: Address, message: Message): void {
    const isRemote = 'from' in message && message.from !== this.#self;
    // Congestion begins on a slot like any other, but the executor then tells the gateway.
    if (!isRemote && message.type !== 'congestion') return;
    const isRare = !isRoutine(message.type);
    if (!(isRare || this.sampler.takes(message.type)) || !this.#hasRoom(isRare)) return;
    this.#steps.push({
      timeMs: nowMs(),
      seat: seatOf(this.#self),
      event: this.#passage('deliver', { to: this.#self, address, message }),
      moves: this.#probes.map(({ role, actor }) => moveOf(role, actor.getSnapshot())),
    });
  }

  #hasRoom(isRare: boolean): boolean {
    return this.#steps.length < (isRare ? MAX_STEPS : MAX_ROUTINE_STEPS);
  }

  #passage(kind: Passage['kind'], { to, address, message }: Envelope): Passage {
    const from = seatOf('from' in message ? message.from : this.#self);
    const fields = describeMessage(message, this.#showsValues, this.#isMachineOpen());
    return { kind, from, to: seatOf(to), address, type: message.type, fields };
  }

  /** The slots through `last`, by default the end of the log, if the acceptor is in this thread. */
  #slots(last?: number, count = MAX_SLOTS): Slot[] | undefined {
    const acceptor = this.#probes.find(({ role }) => role === 'acceptor');
    if (!acceptor) return undefined;
    const { log } = acceptor.actor.getSnapshot().context as AcceptorContext;
    const first = Math.max(1, (last ?? log.lastIndex) - count + 1);
    return Array.from({ length: count }, (_, offset) => instanceAt(log.slots, first + offset))
      .filter((instance) => instance !== undefined)
      .map((instance) => describeSlot(instance, this.#showsValues, this.#isMachineOpen()));
  }
}

function moveOf(role: ChartName, { value, context }: AnyMachineSnapshot): Move {
  return { role, state: value, context: summariseContext(role, context) };
}

function keyOf(message: Message): number | undefined {
  if ('index' in message) return message.index;
  if ('instance' in message) return message.instance.index;
  return 'round' in message ? message.round : undefined;
}
