/** Everything that roles say to each other and to their ports. All of it is plain data. */
import type { Ballot } from './ballot.ts';
import type { AcceptorRecord, Checkpoint } from './durable.ts';
import type { Instance, Value } from './instance.ts';
import type { Member, Membership, PeerId } from './membership.ts';
import type { Outcome, Task } from './operation/outcomes.ts';
import type { Liveness } from './reconfiguration.ts';

type Local<Type extends string, Fields = unknown> = Readonly<{ type: Type } & Fields>;
/** May cross the network, so it names its sender. */
type Remote<Type extends string, Fields = unknown> = Local<Type, { from: PeerId } & Fields>;

// Election (Algorithm 1).

/** Asks, before any ballot is raised, who is reachable and whether they hear a leader. */
export type Probe = Remote<'probe', { attempt: number }>;
/** `leader` is the ballot of a leader heard lately, or NO_BALLOT. `ballot` is the highest seen. */
export type Probed = Remote<'probed', { attempt: number; leader: Ballot; ballot: Ballot }>;
/** Asks for a promise, and for the instances from `index` on. */
export type Prepare = Remote<'prepare', { ballot: Ballot; index: number }>;
/** One page of the answer. The promise counts once a page arrives with `more` false. */
export type Promised = Remote<
  'promise',
  { ballot: Ballot; index: number; instances: readonly Instance[]; more: boolean }
>;
/** The sender has promised `ballot`, which is above the request's. */
export type Reject = Remote<'reject', { ballot: Ballot }>;
/** The leader at `ballot` asks the receiver to succeed it. */
export type TakeOver = Remote<'takeOver', { ballot: Ballot }>;
export type Elected = Local<
  'elected',
  {
    ballot: Ballot;
    lastCommitted: number;
    /** The membership that governs slot `lastCommitted + 1`. */
    membership: Membership;
    /** The merged log above `lastCommitted`, in order. It may have holes. */
    instances: readonly Instance[];
  }
>;
export type Lead = Local<'lead', { ballot: Ballot }>;
export type Deposed = Local<'deposed'>;
/** The leader at `ballot` finds that it cannot do the job. */
export type Resign = Local<'resign', { ballot: Ballot }>;
/** The local acceptor has promised a higher ballot. */
export type Raised = Local<'raised', { ballot: Ballot }>;
/** The local acceptor has had a Commit: the paper's `commit_received`. */
export type Heard = Local<'heard', { ballot: Ballot }>;
/** The local acceptor has recovered, and by all that it holds no other peer has a vote. */
export type SoleVoter = Local<'soleVoter'>;

// Accept phase (Algorithm 2).

export type Propose = Remote<'propose', { ballot: Ballot; id: number; value: Value }>;
/** The proposal or read with this id got no slot and never will. */
export type Refused = Remote<'refused', { id: number; reason: 'not-leader' | 'busy' }>;
export type Accept = Remote<'accept', { ballot: Ballot; index: number; value: Value }>;
export type Accepted = Remote<'accepted', { ballot: Ballot; index: number }>;
/** News of a commit that should not wait for the next Commit. Not a heartbeat. */
export type Chosen = Remote<'chosen', { ballot: Ballot; lastCommitted: number }>;

// Reads.

export type Read = Remote<'read', { ballot: Ballot; id: number }>;
export type Confirm = Remote<'confirm', { ballot: Ballot; round: number }>;
export type Confirmed = Remote<'confirmed', { ballot: Ballot; round: number }>;
/** The read is linearizable on any state that has executed `index`. */
export type Readable = Remote<'readable', { id: number; index: number }>;

// Commit phase (Algorithm 3) and catching up.

export type Commit = Remote<
  'commit',
  { ballot: Ballot; lastCommitted: number; globalLastExecuted: number }
>;
/** `lastExecuted` covers only what would survive a crash. */
export type Committed = Remote<
  'committed',
  { ballot: Ballot; lastCommitted: number; lastExecuted: number }
>;
/** Asks for committed instances from `index` on. */
export type Fetch = Remote<'fetch', { index: number }>;
/** Consecutive committed instances, all chosen at `ballot` or below. */
export type Learn = Remote<
  'learn',
  { ballot: Ballot; instances: readonly Instance[]; more: boolean }
>;
/** The sender has trimmed slots that the receiver asked for, so only a snapshot can help. */
export type Behind = Remote<'behind', { trimmed: number }>;
/** This peer is starting an election although some peer still hears a leader (paper 3.6.2). */
export type Contested = Local<'contested'>;
export type Interval = Local<'interval', { commitIntervalMs: number }>;

/** Asks the local acceptor where it stands. */
export type Survey = Local<'survey', { replyTo: 'prepareLoop' | 'commitLoop' }>;
export type Position = Local<
  'position',
  {
    promised: Ballot;
    trimmed: number;
    globalLastExecuted: number;
    lastExecuted: number;
    lastCommitted: number;
    lastIndex: number;
    logBytes: number;
    /** The membership that governs slot `lastCommitted + 1`. */
    membership: Membership;
    /** This peer is stalled, and should leave this election to the others. */
    abstains?: boolean;
  }
>;

// Execution (appendix B) and storage.

export type Execute = Local<'execute', { instance: Instance }>;
/** Slots arrive once each and in order. A void batch arrives as a no-op. */
export type Apply = Local<'apply', { index: number; value: Value }>;
export type Write = Local<'write', { record: AcceptorRecord }>;
export type Synced = Local<'synced'>;
export type Save = Local<'save', { checkpoint: Checkpoint }>;
export type Saved = Local<'saved', { lastExecuted: number; stateBytes?: number }>;
/** Someone waits for the next save, so it should not be put off. */
export type Flush = Local<'flush'>;
/** A full snapshot through this slot has been written. Only the periodic trim policy makes them. */
export type Archived = Local<'archived', { lastExecuted: number }>;
/** The state is now this checkpoint's, durably: at start-up, or from a snapshot. */
export type Restored = Local<'restored', { checkpoint: Checkpoint }>;

// Watching the disk.

/** From the acceptor's thread: the syncs since its last report, and the one under way. */
export type SyncReport = Local<'syncReport', { syncsMs: readonly number[]; isOverdue: boolean }>;
/** From the executor's thread: how long the save under way has taken, if there is one. */
export type SaveReport = Local<'saveReport', { savingMs: number | undefined }>;
/** Whether a sync, a save or the executor is overdue. */
export type Stalled = Local<'stalled', { isStalled: boolean }>;

// Snapshots.

export type Download = Local<'download', { source: PeerId }>;
/** A whole snapshot is on disk beside the live state. */
export type Downloaded = Local<'downloaded', { checkpoint: Checkpoint }>;
export type DownloadFailed = Local<'downloadFailed'>;
export type Install = Local<'install'>;
export type Discard = Local<'discard'>;
export type ChunkRequest = Remote<'chunkRequest', { transfer: number; sequence: number }>;
/** With no bytes, it says that the source has no such transfer. */
export type Chunk = Remote<
  'chunk',
  { transfer: number; sequence: number; bytes: Uint8Array; last: boolean }
>;

// What the gateway, which faces the clients, is told.

export type Role = 'follower' | 'candidate' | 'leader';
/**
 * `leader` is the ballot of the peer believed to lead, or NO_BALLOT. It is not `reachable` if
 * this peer has only been told of it.
 */
export type Leadership = Local<'leadership', { role: Role; leader: Ballot; reachable: boolean }>;
/** While congested, the store cannot save as fast as the executor applies. */
export type Congestion = Local<'congestion', { congested: boolean }>;
export interface PeerProgress {
  readonly id: PeerId;
  readonly lastCommitted: number;
  readonly lastExecuted: number;
  /** Heartbeats sent since its last reply, up to MAX_SILENCE and a round trip's worth. */
  readonly silence: number;
}
/** The leader's view of the peers that have answered it, at each heartbeat. */
export type Progress = Local<'progress', { peers: readonly PeerProgress[] }>;
/** The reads with this id may be served now. */
export type Serve = Local<'serve', { id: number }>;
export type Reconfigured = Local<'reconfigured', { membership: Membership }>;
export type ReconfiguredAt = Reconfigured & { readonly index: number };
/** The slots that follow run at this feature level. */
export type Upgraded = Local<'upgraded', { featureLevel: number }>;
export interface OpenLink {
  readonly id: PeerId;
  /** The highest that both ends speak. Each supports the feature level of the same number. */
  readonly version: number;
  /** With no queueing. Absent if it is too short to matter. */
  readonly roundTripMs?: number;
}
/** The links on which this peer can send, whenever one opens, closes or has another round trip. */
export type Linked = Local<'linked', { links: readonly OpenLink[] }>;
export interface PeerBytes {
  readonly id: PeerId;
  readonly sent: number;
  readonly received: number;
}
/** What the links have carried since they last said. Only metrics use it. */
export type Carried = Local<'carried', { peers: readonly PeerBytes[] }>;
/** A link is part way through a page of a promise, to or from this peer. */
export type CarryingPromise = Local<'carryingPromise'>;
/** Peers that a chart is about to address, although their membership may not be chosen yet. */
export type Meet = Local<'meet', { members: readonly Member[] }>;

// For changes of membership and handovers.

/** An operator's request. It gets one Concluded, with the same ticket. */
export type Operate = Local<'operate', { ticket: number; task: Task }>;
export type Concluded = Local<'concluded', { ticket: number; outcome: Outcome }>;
/** The membership should give this as the peer's client address. */
export type Advertise = Local<'advertise', { clientAddress: string; name?: string }>;
/** This peer is about to stop, and may once it is Retired. */
export type Retire = Local<'retire'>;
export type Retired = Local<'retired'>;
/** What this peer knows of the members. `ballot` is NO_BALLOT, and none answers, unless it leads. */
export interface Assessment extends Liveness, Pick<Leadership, 'leader' | 'reachable'> {
  readonly ballot: Ballot;
  /** Those that have neither fallen silent nor said that they are stopping. */
  readonly staying: readonly PeerId[];
  /** The longest from this peer. */
  readonly roundTripMs: number;
}
export type Assessed = Local<'assessed', Assessment>;
/** While held, the gateway sends no batch, and says when those in flight have Landed. */
export type Hold = Local<'hold', { held: boolean }>;
export type Landed = Local<'landed'>;
export type HandingOver = Local<'handingOver', { successor: PeerId }>;
/** Asks for a LivenessReport now and at the next heartbeats. Only a leader answers. */
export type Inquire = Remote<'inquire', { id: number }>;
/** Who is there, as of the leader's latest heartbeat. `saved` have saved the membership. */
export type LivenessReport = Remote<
  'livenessReport',
  Liveness & { id: number; ballot: Ballot; heartbeat: number; saved: readonly PeerId[] }
>;
/** Asks the leader at `ballot` to make way. */
export type HandOver = Remote<'handOver', { ballot: Ballot; successor: PeerId }>;
/** The sender is stopping, so leadership should not be handed to it. */
export type Leaving = Remote<'leaving'>;

/** For the divergence check: the sender's state after slot `index` had this digest. */
export type Digest = Remote<'digest', { index: number; digest: number; isAnswer: boolean }>;

/** For the clock of a user's machine. `askedMs` is by the asker's monotonic clock. */
export type AskTime = Remote<'askTime', { askedMs: number }>;
/** `steadyMs` and its `era` are 0 if the sender does not know it, and `ballot` NO_BALLOT unless it is the leader's. */
export type TellTime = Remote<
  'tellTime',
  { askedMs: number; wallMs: number; steadyMs: number; era: number; ballot: Ballot }
>;

/** What each of a peer's charts and ports receives. */
export interface Inbox {
  prepareLoop:
    | Probe
    | Probed
    | Promised
    | Reject
    | TakeOver
    | Resign
    | Raised
    | Heard
    | SoleVoter
    | Interval
    | Linked
    | CarryingPromise
    | Position;
  proposer: Elected | Deposed | Propose | Accepted | Read | Confirmed;
  acceptor:
    | Prepare
    | Accept
    | Chosen
    | Confirm
    | Commit
    | Fetch
    | Learn
    | Survey
    | Synced
    | Stalled
    | Saved
    | Archived
    | Restored;
  commitLoop: Lead | Deposed | Committed | Contested | Linked | Position;
  executor: Execute | Readable | Saved | Flush | Behind | Downloaded | DownloadFailed;

  operation: Operate | Advertise | Retire | Assessed | LivenessReport | Refused | Position;
  liveness: Leadership | Linked | Progress | ReconfiguredAt | Restored | Inquire | Leaving;
  handover: HandOver | Retire | Assessed | Landed;

  admin: Concluded | HandingOver | Retired;
  disk: Write;
  monitor: Progress | SaveReport;
  store: Save;
  snapshots: Download | Install | Discard | ChunkRequest | Chunk;
  gateway:
    | Apply
    | Serve
    | Refused
    | Leadership
    | Congestion
    | SyncReport
    | Progress
    | Interval
    | Position
    | Restored
    | ReconfiguredAt
    | Upgraded
    | Linked
    | Carried
    | Digest
    | AskTime
    | TellTime
    | Hold;
  links: Meet | Reconfigured | Upgraded;
}

export type Address = keyof Inbox;
export type Message = Inbox[Address];
export type RemoteMessage = Extract<Message, { from: PeerId }>;

export interface Envelope {
  readonly to: PeerId;
  readonly address: Address;
  readonly message: Message;
}

/**
 * Within a peer, messages from one sender to one address arrive once and in order. Between peers
 * they may be lost, delayed, reordered or repeated, except that a Propose is never repeated.
 */
export type Send = <To extends Address>(to: PeerId, address: To, message: Inbox[To]) => void;
