import type { Request } from '../../../actors/gateway/service.ts';
import type { MachineStatus } from '../../../machines/state/user/layer.ts';
import type { Cluster } from '../cluster.ts';

const RETRY_MS = 300;

/** Sends requests to any peer, again and again, until they succeed. */
export class RetryingClient {
  readonly #cluster: Cluster;
  #pending = 0;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  send<Result>(
    kind: Request['kind'],
    body: unknown,
    then: (result: Result) => void,
    describe?: () => string,
  ): void {
    const cluster = this.#cluster;
    const attempt = (): void => {
      cluster.submit<Result>(cluster.dice.pick(cluster.peers).id, {
        kind,
        body,
        describe,
        done: (outcome) => {
          if (!outcome.ok && outcome.code === 'rejected') {
            cluster.violate('valid requests run', outcome.message);
          }
          if (!outcome.ok) return cluster.after(RETRY_MS, attempt);
          cluster.after(0, () => {
            then(outcome.result);
            this.#pending--;
          });
        },
      });
    };
    this.#pending++;
    attempt();
  }

  async query<Result>(body: unknown): Promise<Result> {
    let answer: Result | undefined;
    this.send<Result>('query', body, (result) => {
      answer = result;
    });
    await this.finish();
    return answer as Result;
  }

  /** Waits until the cluster has agreed on a user's machine, and has the level that gives it time. */
  whenMachineIsReady(pollMs: number, then: () => void): void {
    this.send<MachineStatus>('query', { op: 'machine' }, ({ agreed, position }) => {
      if (agreed !== undefined && position !== undefined) then();
      else this.#cluster.after(pollMs, () => this.whenMachineIsReady(pollMs, then));
    });
  }

  finish(): Promise<void> {
    return this.#cluster.runUntil('every request has succeeded', () => this.#pending === 0);
  }
}
