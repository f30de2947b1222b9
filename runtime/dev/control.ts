/** What a peer and the process that forked it say to each other. */

export type Order = { readonly type: 'stop' } | { readonly type: 'cut-links'; seats: number[] };

/** `ready` once the ports listen, and `obeyed` after each order but `stop`. */
export type Notice = 'ready' | 'obeyed';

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

export function obeyParent(peer: { cutLinks(seats: number[]): void }): void {
  // A failure to send means that the parent is gone, which `dismissal` reports.
  const notify = (notice: Notice): unknown => process.send?.(notice, () => {});
  process.on('message', (order: Order | null) => {
    if (order?.type !== 'cut-links') return;
    peer.cutLinks(order.seats);
    notify('obeyed');
  });
  notify('ready');
}
