/** What a peer and the process that forked it say to each other. */
import type { Answered, Asked } from '../inspector/tap/questions.ts';
import type { Step } from '../inspector/view/wire.ts';
import type { Peer } from '../node/peer.ts';

export type Order =
  | { readonly type: 'stop' }
  | { readonly type: 'cut-links'; seats: number[] }
  | { readonly type: 'inspect'; readonly isWanted: boolean }
  | ({ readonly type: 'ask' } & Asked);

/** `ready` once the ports listen, and `obeyed` after each cut, and steps while they are wanted. */
export type Notice = 'ready' | 'obeyed' | { readonly steps: readonly Step[] } | Answered;

/** Beyond this, a parent that is slow to read loses the inspector's steps. */
const MAX_UNSENT_REPORTS = 32;

/** Resolves when the parent orders a stop or dies, however it dies. Never, if nobody forked us. */
export function dismissal(): Promise<string> {
  return new Promise((resolve) => {
    if (process.send === undefined) return;
    const orphaned = (): void => resolve('the parent process is gone');
    if (!process.connected) orphaned();
    process.on('disconnect', orphaned).on('message', (order: Order | null) => {
      if (order?.type === 'stop') resolve('the parent process asked');
    });
  });
}

/** A process that replaces its peer has a new one, hence the function. */
export function obeyParent(peer: () => Peer | undefined): void {
  // A failure to send means that the parent is gone, which `dismissal` reports.
  const notify = (notice: Notice): unknown => process.send?.(notice, () => {});
  let unsent = 0;
  const report = (steps: readonly Step[]): void => {
    if (unsent >= MAX_UNSENT_REPORTS) return;
    unsent++;
    process.send?.({ steps } satisfies Notice, () => unsent--);
  };
  process.on('message', (order: Order | null) => {
    if (order?.type === 'inspect') peer()?.inspect(order.isWanted ? report : undefined);
    if (order?.type === 'ask') {
      const { id, question } = order;
      void peer()
        ?.inspect.ask(question)
        .then((answer) => notify({ id, answer }));
    }
    if (order?.type !== 'cut-links') return;
    peer()?.cutLinks(order.seats);
    notify('obeyed');
  });
  notify('ready');
}
