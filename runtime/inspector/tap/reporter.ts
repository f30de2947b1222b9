/** A worker's end of the inspector: it posts the thread's steps to the main thread each frame. */
import { BroadcastChannel } from 'node:worker_threads';
import type { Status } from '../../../actors/gateway/service.ts';
import type { Host, RoleActor } from '../../../actors/host/role.ts';
import { MAX_SILENCE } from '../../../machines/paxos/commit-loop/heartbeat.ts';
import { type PeerId, seatOf } from '../../../machines/paxos/membership.ts';
import { type Facts, FRAME_MS, type Traffic } from '../view/wire.ts';
import { everyFrame } from './clock.ts';
import { type MachineAccess, MachineTap } from './machine-tap.ts';
import { type Answered, type Asked, questionsChannel } from './questions.ts';
import { Tap } from './tap.ts';

export interface InspectionRequest {
  /** The name of the BroadcastChannel on which the main thread listens. */
  readonly channel: string;
  readonly showsValues: boolean;
  /** One shared cell, in which the executor's thread tells the others if anybody may read the machine. */
  readonly isOpen: Int32Array;
}

/** What a thread can tell beside its charts, if it has the port concerned. */
export interface Gauges {
  status?(): Status;
  traffic?(): Promise<Traffic>;
  connected?(): readonly PeerId[];
  readonly machine?: MachineAccess;
}

const FRAMES_PER_SECOND = 1000 / FRAME_MS;

/** Returns the function that stops it and leaves the thread as it was. */
export function startReporting(
  host: Host,
  actors: readonly RoleActor[],
  gauges: Gauges,
  request: InspectionRequest,
): () => void {
  const tap = new Tap(
    host,
    actors,
    request.showsValues,
    () => Atomics.load(request.isOpen, 0) === 1,
  );
  const stopAnswering = gauges.machine && startAnswering(host, gauges.machine, request);
  const channel = new BroadcastChannel(request.channel);
  let frames = 0;
  let isOpen = true;
  const report = async (): Promise<void> => {
    const isNewSecond = frames++ % FRAMES_PER_SECOND === 0;
    if (isNewSecond) tap.sampler.adapt();
    const traffic = isNewSecond ? await gauges.traffic?.() : undefined;
    if (!isOpen) return;
    const { steps, standing } = tap.drain();
    const facts: Facts = {
      ...standing.facts,
      ...(gauges.status && factsOf(gauges.status())),
      ...(traffic && { traffic }),
      ...(gauges.connected && {
        connected: gauges.connected().map(seatOf),
        isSampled: tap.sampler.isSampling,
      }),
    };
    channel.postMessage([...steps, { ...standing, facts }]);
  };
  const stopFrames = everyFrame(0, () => {
    report().catch((error) =>
      host.logger.warn({ reason: `${error}` }, 'cannot report to the inspector'),
    );
  });
  return () => {
    isOpen = false;
    stopFrames();
    stopAnswering?.();
    tap.close();
    channel.close();
  };
}

function startAnswering(host: Host, access: MachineAccess, request: InspectionRequest): () => void {
  const tap = new MachineTap(access, request.showsValues);
  const channel = new BroadcastChannel(questionsChannel(request.channel));
  let isListening = true;
  channel.onmessage = async (event) => {
    const { id, question }: Asked = (event as MessageEvent).data;
    const answer = await tap.answer(question).catch((error) => {
      host.logger.warn({ reason: `${error}` }, 'cannot answer the inspector');
      return undefined;
    });
    if (isListening) channel.postMessage({ id, answer } satisfies Answered);
  };
  const tell = (): void => {
    try {
      Atomics.store(request.isOpen, 0, Number(tap.isOpen));
    } catch {
      // The store has failed or closed, which is reported elsewhere.
    }
  };
  tell();
  const stopTelling = everyFrame(0, tell);
  return () => {
    isListening = false;
    stopTelling();
    tap.close();
    channel.close();
  };
}

function factsOf({ commitIntervalMs, membership, peers }: Status): Facts {
  return {
    commitIntervalMs,
    members: membership.members.map(({ id, voter }) => ({ seat: seatOf(id), voter })),
    followers: peers.map(({ id, lastCommitted, lastExecuted, silence }) => ({
      seat: seatOf(id),
      lastCommitted,
      lastExecuted,
      isSilent: silence >= MAX_SILENCE,
    })),
  };
}
