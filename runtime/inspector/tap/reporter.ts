/** A worker's end of the inspector: it posts the thread's steps to the main thread each frame. */
import { BroadcastChannel } from 'node:worker_threads';
import type { Status } from '../../../actors/gateway/service.ts';
import type { Host, RoleActor } from '../../../actors/host/role.ts';
import { MAX_SILENCE } from '../../../machines/paxos/commit-loop/heartbeat.ts';
import { type PeerId, seatOf } from '../../../machines/paxos/membership.ts';
import { type Facts, FRAME_MS, type Traffic } from '../view/wire.ts';
import { everyFrame } from './clock.ts';
import { Tap } from './tap.ts';

export interface InspectionRequest {
  /** The name of the BroadcastChannel on which the main thread listens. */
  readonly channel: string;
  readonly showsValues: boolean;
}

/** What a thread can tell beside its charts, if it has the port concerned. */
export interface Gauges {
  status?(): Status;
  traffic?(): Promise<Traffic>;
  connected?(): readonly PeerId[];
}

const FRAMES_PER_SECOND = 1000 / FRAME_MS;

/** Returns the function that stops it and leaves the thread as it was. */
export function startReporting(
  host: Host,
  actors: readonly RoleActor[],
  gauges: Gauges,
  request: InspectionRequest,
): () => void {
  const tap = new Tap(host, actors, request.showsValues);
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
