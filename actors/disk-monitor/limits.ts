/** How often the acceptor's thread and the executor's tell each other how their disk work stands. */
export const REPORT_INTERVAL_MS = 500;
/** A sync, a save or a thread's silence that has lasted this long is overdue. */
export const OVERDUE_MS = 3500;

export const OVERDUE = {
  sync: `a sync of the log has taken over ${OVERDUE_MS} ms. Check this peer's disk`,
  save: `a save of the state has taken over ${OVERDUE_MS} ms. Check this peer's disk`,
  executor: `the executor has been stuck for over ${OVERDUE_MS} ms, on a long request or on the disk`,
  acceptor: "the acceptor's thread has stopped answering. Check this peer's disk",
} as const;
