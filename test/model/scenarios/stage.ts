/** Runs a scenario's commands. Each public method is one. */
import { NO_BALLOT, ownerOf } from '../../../machines/paxos/ballot.ts';
import { firstCheckpoint } from '../../../machines/paxos/durable.ts';
import { foundingMembership } from '../../../machines/paxos/membership.ts';
import type { Envelope } from '../../../machines/paxos/messages.ts';
import { instancesIn } from '../../../machines/paxos/slots.ts';
import type { Charts } from '../../../runtime/explorer/role-steps.ts';
import { ballotText, idOf, instanceText, messageText, nameOf } from './notation.ts';
import { Peer } from './peer.ts';
import { Referee } from './referee.ts';

type Letter = Envelope & { readonly from: number };

/** The outputs of the blocks of commands, and the breaches of safety. A chart that throws ends it. */
export function perform(charts: Charts, blocks: readonly string[][]) {
  let lines: string[] = [];
  const breaches = new Set<string>();
  const stage = new Stage(charts, (line) => lines.push(line));
  const outputs = [];
  try {
    for (const commands of blocks) {
      for (const [name, ...words] of commands.map((command) => command.split(/\s+/))) {
        if (!Object.hasOwn(Stage.prototype, name)) throw new Error(`No command is named ${name}.`);
        stage[name](...words);
        for (const breach of stage.referee.breaches) breaches.add(breach);
      }
      outputs.push(lines);
      lines = [];
    }
  } catch (error) {
    if (!/invariant/.test(error.message)) throw error;
    for (const breach of [...stage.referee.breaches, error.message]) breaches.add(breach);
  }
  return { outputs, breaches: [...breaches] };
}

class Stage {
  referee: Referee;
  readonly #charts: Charts;
  readonly #say: (line: string) => void;
  #peers: Peer[] = [];
  #network: Letter[] = [];
  #batches = 0;

  constructor(charts: Charts, say: (line: string) => void) {
    this.#charts = charts;
    this.#say = say;
  }

  peers(count: string, ...settings: string[]) {
    const given = Object.fromEntries(settings.map((setting) => setting.split('=')));
    const names = Array.from({ length: Number(count) }, (_, id) => nameOf(id));
    const lastExecuted = Number(given.after ?? 0);
    this.referee = new Referee(names.length);
    const peerOptions = {
      charts: this.#charts,
      checkpoint: { ...firstCheckpoint(foundingMembership(names)), lastExecuted },
      policy: { trim: given.trim ?? 'adaptive', maxLogBytes: Infinity },
      pageBytes: given.pageBytes && Number(given.pageBytes),
      referee: this.referee,
      transmit: (from, envelope) => this.#network.push({ from, ...envelope }),
      say: this.#say,
    };
    this.#peers = names.map((_, id) => new Peer(id, peerOptions));
  }

  /** The pre-vote only puts elections off, so here it always finds that nobody hears a leader. */
  timeout(name: string) {
    const peer = this.#peer(name);
    const isProbe = ({ message }) => message.type === 'probe';
    while (!this.#network.some(isProbe)) if (!peer.fire('prepareLoop')) return;
    for (const { to, message } of this.#take(isProbe)) {
      const answer = { ...message, type: 'probed', from: to, leader: NO_BALLOT, ballot: NO_BALLOT };
      peer.receive('prepareLoop', answer);
    }
    this.#say(`${name} stands at ${ballotText(peer.roles.prepareLoop.context.ballot)}`);
  }

  elect(name: string, _with: string, ...voters: string[]) {
    const earlier = new Set(this.#network);
    const isNew = (letter) => !earlier.has(letter);
    this.timeout(name);
    this.#flow([name, ...voters], false, isNew);
    this.#take(isNew);
  }

  wait(name: string) {
    const peer = this.#peer(name);
    this.#say(`${name} waits ${peer.timerMs} ms`);
    peer.fire('prepareLoop');
  }

  propose(name: string, ...commands: string[]) {
    const { id: from, leader: ballot, roles } = this.#peer(name);
    if (ballot === NO_BALLOT) return this.#say(`${name} hears no leader`);
    for (const command of commands) {
      const id = this.#batches++;
      const value = { kind: 'batch', ballot, origin: from, id, commands: Buffer.from(command) };
      const message = { type: 'propose', from, ballot, id, value };
      const to = roles.prepareLoop.matches('leader') ? from : ownerOf(ballot);
      if (to === from) this.#peers[to].receive('proposer', message);
      else this.#network.push({ from, to, address: 'proposer', message });
    }
  }

  heartbeat(name: string) {
    this.#peer(name).fire('commitLoop', 'commitInterval');
  }

  /** An Accept is sent again once it has waited through a whole interval. */
  resend(name: string) {
    for (let turn = 0; turn < 2; turn++) this.#peer(name).fire('proposer', 'resendInterval');
  }

  save(...names: string[]) {
    for (const name of names) this.#peer(name).fire('executor', 'saveDelay');
  }

  download(name: string) {
    const peer = this.#peer(name);
    if (peer.downloadSource === undefined) return this.#say(`${name} asked for no snapshot`);
    peer.saved = this.#peers[peer.downloadSource].saved;
    peer.receive('executor', { type: 'downloaded', checkpoint: peer.saved });
    this.#say(`${name} installs a snapshot through slot ${peer.saved.lastExecuted}`);
  }

  restart(name: string) {
    this.#peer(name).restart();
  }

  hold(name: string, ...types: string[]) {
    for (const type of types) this.#peer(name).heldTypes.add(type);
  }

  release(name: string, type: string) {
    this.#peer(name).heldTypes.delete(type);
    this.#peer(name).run();
  }

  deliver(link: string, ...words: string[]) {
    const letters = this.#take(matching(link, words));
    if (letters.length === 0) this.#say(`${link} carries no ${words.join(' ') || 'message'}`);
    for (const letter of letters) this.#hand(letter, true);
  }

  drop(link?: string, ...words: string[]) {
    this.#take(link ? matching(link, words) : () => true);
  }

  exchange(...names: string[]) {
    this.#flow(names, true);
  }

  settle(...names: string[]) {
    this.#flow(names, false);
  }

  show(...names: string[]) {
    for (const { id, roles } of names.length ? names.map((n) => this.#peer(n)) : this.#peers) {
      const { promised, log } = roles.acceptor.context;
      const role = ['follower', 'candidate', 'leader'].find((r) => roles.prepareLoop.matches(r));
      const marks = `committed=${log.lastCommitted}${log.trimmed ? ` trimmed=${log.trimmed}` : ''}`;
      const slots = [...instancesIn(log.slots, 0)].map(instanceText).join(' ');
      this.#say(`${nameOf(id)} ${role} promised=${ballotText(promised)} ${marks} [${slots}]`);
    }
  }

  #peer(name: string) {
    return this.#peers[idOf(name)];
  }

  #take(test: (letter: Letter) => boolean) {
    const taken = this.#network.filter(test);
    this.#network = this.#network.filter((letter) => !taken.includes(letter));
    return taken;
  }

  #flow(names: string[], isShown: boolean, test = (_: Letter) => true) {
    const isAmong = (letter) =>
      test(letter) && [letter.from, letter.to].every((id) => names.includes(nameOf(id)));
    while (this.#network.some(isAmong)) {
      for (const letter of this.#take(isAmong)) this.#hand(letter, isShown);
    }
  }

  #hand({ from, to, address, message }: Letter, isShown: boolean) {
    if (isShown) this.#say(`${nameOf(from)}>${nameOf(to)} ${messageText(message)}`);
    this.#peers[to].receive(address, message);
  }
}

/** Letters on a link such as `A>B` whose text has all of these words. */
function matching(link: string, words: string[]) {
  const [from, to] = link.split('>').map(idOf);
  return (letter: Letter) =>
    letter.from === from &&
    letter.to === to &&
    words.every((word) => messageText(letter.message).split(' ').includes(word));
}
