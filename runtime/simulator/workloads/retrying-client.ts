import type { Request } from '../../../actors/gateway/service.ts';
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

  finish(): Promise<void> {
    return this.#cluster.runUntil('every request has succeeded', () => this.#pending === 0);
  }
}
