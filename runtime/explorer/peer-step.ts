/** One step of one peer: an input, and all the local messages that it sets off. */
import type { AnyEventObject } from 'xstate';
import { LATEST_FEATURE_LEVEL } from '../../machines/feature-level.ts';
import { NO_BALLOT, ownerOf } from '../../machines/paxos/ballot.ts';
import {
  type AcceptorRecord,
  EMPTY_RECORD,
  firstCheckpoint,
} from '../../machines/paxos/durable.ts';
import type { Value } from '../../machines/paxos/instance.ts';
import type { PeerId } from '../../machines/paxos/membership.ts';
import type { Address, Envelope, Inbox, Message } from '../../machines/paxos/messages.ts';
import { relay } from '../../machines/paxos/relay.ts';
import { CHART_NAMES, type ChartName, ROLE_NAMES } from '../../machines/paxos/roles.ts';
import { instancesIn } from '../../machines/paxos/slots.ts';
import {
  type Bounds,
  type Channel,
  FOUNDERS,
  hasGateway,
  isChange,
  membershipOf,
  nameOf,
} from './bounds.ts';
import type { Fact } from './facts.ts';
import * as gateway from './gateway.ts';
import { Violation } from './invariants.ts';
import { checkReleases, factOf, taskOf } from './operators.ts';
import { type Input, type PeerState, running, TIMERS, type Timer } from './peer.ts';
import type { RoleState, RoleStep, RoleSteps } from './role-steps.ts';
import { commandsOf, showBallot } from './wording.ts';

const KEEP_EVERYTHING = { trim: 'adaptive', maxLogBytes: 2 ** 30 } as const;
/** Above the ids of batches, and further for each restart. */
const OPERATION_IDS = 1000;
const SYNCED = { type: 'synced' } as const;

export function unborn(self: PeerId): PeerState {
  return {
    self,
    roles: {} as PeerState['roles'],
    gateway: undefined,
    queued: [],
    disk: EMPTY_RECORD,
    store: firstCheckpoint(FOUNDERS),
    writing: undefined,
    saving: undefined,
    download: undefined,
    pledged: NO_BALLOT,
    spent: {
      timeouts: 0,
      heartbeats: 0,
      resends: 0,
      announcements: 0,
      saves: 0,
      crashes: 0,
      downloads: 0,
      requests: 0,
      operators: 0,
      batches: 0,
      repeats: 0,
      inquiries: 0,
      deadlines: 0,
      waits: 0,
    },
  };
}

export class PeerStep {
  readonly peer: PeerState;
  /** Messages for other peers. */
  readonly sent: Envelope[] = [];
  readonly facts: Fact[] = [];
  readonly #steps: RoleSteps;
  readonly #bounds: Bounds;
  readonly #name;
  /** Delivered in the order sent, as the router does. */
  readonly #local: Envelope[] = [];

  constructor(steps: RoleSteps, bounds: Bounds, before: PeerState) {
    this.#steps = steps;
    this.#bounds = bounds;
    this.#name = nameOf(before.self);
    this.peer = { ...before, roles: { ...before.roles } };
  }

  /** Starts the charts from what is durable. */
  boot(): this {
    const { self, disk, store, spent } = this.peer;
    const { policy = KEEP_EVERYTHING, pageBytes, operators } = this.#bounds;
    const timed = { self, commitIntervalMs: 100 };
    const inputs = {
      prepareLoop: timed,
      proposer: timed,
      commitLoop: { ...timed, timeouts: 'classic' },
      acceptor: { self, recovered: disk, policy, pageBytes },
      executor: { self, checkpoint: store },
      operation: { ...timed, membership: FOUNDERS, firstId: OPERATION_IDS * (spent.crashes + 1) },
      liveness: { ...timed, membership: FOUNDERS },
      handover: { ...timed, membership: FOUNDERS },
    };
    if (hasGateway(this.#bounds, this.#name)) {
      this.peer.gateway = gateway.freshGateway(this.peer.gateway?.taken);
    }
    for (const role of operators ? CHART_NAMES : ROLE_NAMES) {
      this.#adopt(role, this.#steps.start(role, inputs[role]));
    }
    return this.#settle();
  }

  take(input: Input): this {
    const { peer } = this;
    switch (input.kind) {
      case 'receive':
        this.#local.push(input.envelope);
        break;
      case 'dequeue': {
        const place = peer.queued.findIndex(({ channel }) => channel === input.channel);
        peer.queued = peer.queued.toSpliced(place, 1);
        this.#local.push(input.envelope);
        break;
      }
      case 'timer':
        this.#fire(input.timer);
        break;
      case 'request':
        this.#spend('requests', 1 << input.number);
        this.#request(input.request);
        break;
      case 'operate':
        this.#spend('operators', 1 << input.number);
        this.#operate(input.request, input.number);
        break;
      case 'launch':
        peer.gateway &&= gateway.launch(peer.gateway, input, peer.spent.batches, this.#environment);
        this.#spend('batches');
        break;
      case 'repeat': {
        const flight = peer.gateway?.flights.find(({ id }) => id === input.id);
        if (flight) gateway.transmit(flight, this.#environment);
        this.#spend('repeats');
        break;
      }
      case 'sync':
        this.#sync();
        break;
      case 'save':
        this.#save();
        break;
      case 'capture':
        this.#spend('downloads');
        peer.download = peer.download && { ...peer.download, checkpoint: input.checkpoint };
        break;
      case 'download': {
        const checkpoint = input.succeeds ? peer.download?.checkpoint : undefined;
        if (checkpoint) this.#tell('executor', { type: 'downloaded', checkpoint });
        else {
          this.#spend('downloads');
          peer.download = undefined;
          this.#tell('executor', { type: 'downloadFailed' });
        }
        break;
      }
      case 'crash':
        this.#spend('crashes');
        if (input.write === 'kept') this.#sync();
        if (input.save === 'kept') this.#save();
        this.#local.length = 0;
        Object.assign(peer, {
          queued: [],
          writing: undefined,
          saving: undefined,
          download: undefined,
        });
        return this.boot();
    }
    return this.#settle();
  }

  #spend(what: keyof PeerState['spent'], amount = 1): void {
    this.peer.spent = { ...this.peer.spent, [what]: this.peer.spent[what] + amount };
  }

  #tell(address: Address, message: Message): void {
    this.#local.push({ to: this.peer.self, address, message });
  }

  #fire(timer: Timer): void {
    this.#spend(timer);
    const { role } = TIMERS[timer];
    const isElection = timer === 'timeouts' && !this.#bounds.realPreVote;
    const isSurveying = () =>
      this.peer.roles.prepareLoop.snapshot.matches({ follower: 'surveying' });
    // The ticks that count a deadline down do nothing else, so they pass together.
    const isCountingDown = () =>
      timer === 'deadlines' && !this.#local.some(({ address }) => address === 'admin');
    do this.#deliver(role, running(this.peer, timer) as AnyEventObject);
    while ((isElection && !isSurveying()) || (isCountingDown() && running(this.peer, timer)));
  }

  #operate(request: string, ticket: number): void {
    if (request === 'retire') {
      this.#tell('operation', { type: 'retire' });
      this.#tell('handover', { type: 'retire' });
    } else this.#tell('operation', { type: 'operate', ticket, task: taskOf(request) });
  }

  get #environment(): gateway.Environment {
    return {
      self: this.peer.self,
      bounds: this.#bounds,
      rules: this.#steps.rules,
      facts: this.facts,
      send: (to, address, message) => this.#route({ to, address, message }),
    };
  }

  /** Far fewer states than a gateway has, for the configurations that are about the log. */
  #request(request: string): void {
    const { self, roles } = this.peer;
    const ballot = roles.prepareLoop.snapshot.context.leader;
    const send = (message: Message) =>
      this.#route({ to: ownerOf(ballot), address: 'proposer', message });
    if (request === 'read') {
      this.facts.push({ peer: self, kind: 'readBegan', id: self });
      send({ type: 'read', from: self, ballot, id: self });
      return;
    }
    const id = 'xyz'.indexOf(request);
    const { version } = roles.executor.snapshot.context.checkpoint.membership;
    let value: Value = { kind: 'batch', ballot, origin: self, id, commands: commandsOf(request) };
    if (isChange(request)) {
      value = { kind: 'membership', membership: membershipOf(request, version + 1) };
    } else if (request === 'upgrade') {
      value = { kind: 'upgrade', featureLevel: LATEST_FEATURE_LEVEL, membershipVersion: version };
    }
    this.facts.push({ peer: self, kind: 'requested', value });
    send({ type: 'propose', from: self, ballot, id, value });
  }

  #sync(): void {
    const { peer } = this;
    const record = peer.writing as AcceptorRecord;
    const bySlot = new Map([...peer.disk.instances, ...record.instances].map((i) => [i.index, i]));
    const instances = [...bySlot.values()].filter(({ index }) => index > record.trimmed);
    peer.disk = { ...record, instances: instances.sort((a, b) => a.index - b.index) };
    peer.writing = undefined;
    for (const instance of record.instances) {
      this.facts.push({ peer: peer.self, kind: 'voted', instance });
    }
    this.#tell('acceptor', SYNCED);
  }

  #save(): void {
    const { peer } = this;
    const checkpoint = peer.saving as PeerState['store'];
    // A save that an install has overtaken changes nothing.
    if (checkpoint.lastExecuted > peer.store.lastExecuted) peer.store = checkpoint;
    peer.saving = undefined;
    this.#tell('executor', { type: 'saved', lastExecuted: checkpoint.lastExecuted });
  }

  #settle(): this {
    for (const { address, message } of this.#local) {
      if (address === 'gateway') this.#tellGateway(message as Inbox['gateway']);
      else if (address === 'admin') this.#tellOperator(message as Inbox['admin']);
      else this.#deliver(address as ChartName, message);
    }
    const { self, roles, gateway } = this.peer;
    if (roles.handover && gateway?.hold !== 'off') checkReleases(self, this.#steps, roles.handover);
    return this;
  }

  #tellGateway(message: Inbox['gateway']): void {
    const { peer } = this;
    const environment = this.#environment;
    peer.gateway &&= gateway.receive(peer.gateway, message, environment);
    if (this.#bounds.operators) relay(peer.self, message, environment.send);
  }

  #tellOperator(message: Inbox['admin']): void {
    if (message.type !== 'concluded') return;
    const request = this.#bounds.operators?.[this.#name]?.[message.ticket] as string;
    this.facts.push(factOf(this.peer.self, request, message.outcome));
  }

  #deliver(role: ChartName, event: AnyEventObject): void {
    const before = { ...this.peer.roles };
    const step = this.#steps.step(role, before[role] as RoleState, event);
    this.#adopt(role, step);
    if (role === 'acceptor') this.#checkAcceptor(before, event);
    if (role === 'executor') {
      const from = before.executor.snapshot.context.checkpoint.lastExecuted;
      const to = this.peer.roles.executor.snapshot.context.checkpoint.lastExecuted;
      const detail = `${this.#name} goes back from slot ${from} to ${to}`;
      if (to < from) throw new Violation('execution never goes back', detail);
    }
    if (role === 'proposer') {
      const { lastCommitted } = this.peer.roles.proposer.snapshot.context;
      for (const { index, value } of before.proposer.snapshot.context.inFlight) {
        if (index <= lastCommitted) this.#noteCommitted({ index, value });
      }
    }
  }

  #checkAcceptor(before: PeerState['roles'], event: AnyEventObject): void {
    const { promised, log } = this.peer.roles.acceptor.snapshot.context;
    const floor = Math.max(before.acceptor.snapshot.context.promised, this.peer.pledged);
    if (promised < floor) {
      const fall = `from ${showBallot(floor)} to ${showBallot(promised)}`;
      throw new Violation('promises never fall', `${this.#name}'s promise falls ${fall}`);
    }
    const { lastExecuted } = this.peer.store;
    if (log.trimmed > lastExecuted) {
      const detail = `${this.#name} has trimmed slot ${log.trimmed} and saved only ${lastExecuted}`;
      throw new Violation('trimmed slots can be recovered', detail);
    }
    // Other commits show as Execute messages.
    if (event.type !== 'restored') return;
    for (const instance of instancesIn(log.slots, 0, log.lastCommitted))
      this.#noteCommitted(instance);
  }

  #noteCommitted({ index, value }: { index: number; value: Value }): void {
    this.facts.push({ peer: this.peer.self, kind: 'committed', index, value });
  }

  #adopt(role: ChartName, { next, sent }: RoleStep): void {
    Object.assign(this.peer.roles, { [role]: next });
    for (const envelope of sent) {
      this.#observe(envelope.message);
      this.#route(envelope, role);
    }
  }

  #observe(message: Message): void {
    const { self: peer, roles, pledged } = this.peer;
    if (message.type === 'promise' || message.type === 'accepted') {
      this.peer.pledged = Math.max(pledged, message.ballot);
    } else if (message.type === 'accept') {
      const { index, ballot, value } = message;
      this.facts.push({ peer, kind: 'proposed', instance: { index, ballot, value } });
    } else if (message.type === 'execute') {
      this.#noteCommitted(message.instance);
    } else if (message.type === 'apply') {
      const { checkpoint } = roles.executor.snapshot.context;
      this.facts.push({ peer, kind: 'executed', index: message.index, value: message.value });
      this.facts.push({ peer, kind: 'reached', checkpoint });
    } else if (message.type === 'propose') {
      this.facts.push({ peer, kind: 'requested', value: message.value });
    } else if (message.type === 'serve' && message.id === peer) {
      const { lastExecuted } = roles.executor.snapshot.context.checkpoint;
      this.facts.push({ peer, kind: 'readServed', id: message.id, lastExecuted });
    }
  }

  #route(envelope: Envelope, sender?: ChartName): void {
    const { peer } = this;
    const { to, address, message } = envelope;
    if (address === 'links' || address === 'monitor' || to >= (this.#bounds.peers ?? 3)) return;
    if (address === 'gateway' && !hasGateway(this.#bounds, nameOf(to))) return;
    if (message.type === 'probe' && !this.#bounds.realPreVote) {
      const { attempt } = message;
      const answer = {
        type: 'probed',
        from: to,
        attempt,
        leader: NO_BALLOT,
        ballot: NO_BALLOT,
      } as const;
      this.#tell('prepareLoop', answer);
    } else if (to !== peer.self) {
      if (!this.#isLost(envelope)) this.sent.push(envelope);
    } else if (['disk', 'store', 'snapshots'].includes(address)) {
      this.#usePort(message);
    } else {
      const channel = `${sender}>${address}` as Channel;
      const delayed = sender && this.#bounds.delayed?.[this.#name];
      if (delayed === 'all' || delayed?.includes(channel)) {
        const queued = [...peer.queued, { channel, envelope }];
        peer.queued = queued.sort((a, b) => a.channel.localeCompare(b.channel));
      } else this.#local.push(envelope);
    }
  }

  #isLost({ to, message: { type } }: Envelope): boolean {
    const link = `${this.#name}>${nameOf(to)}`;
    return (
      this.#bounds.lost?.some((lost) => [type, link, `${link} ${type}`].includes(lost)) ?? false
    );
  }

  #usePort(message: Message): void {
    const { peer } = this;
    const isSlow = this.#bounds.slowDisks?.includes(this.#name);
    if (message.type === 'write') {
      peer.writing = message.record;
      if (!isSlow) this.#sync();
    } else if (message.type === 'save') {
      peer.saving = message.checkpoint;
      if (!isSlow) this.#save();
    } else if (message.type === 'download') {
      if (!this.#bounds.downloads) {
        const detail = `${this.#name} needs a slot that ${nameOf(message.source)} has trimmed`;
        throw new Violation('trimmed slots can be recovered', detail);
      }
      peer.download = { source: message.source };
    } else {
      if (message.type === 'install') peer.store = peer.download?.checkpoint as PeerState['store'];
      peer.download = undefined;
    }
  }
}
