/**
 * Mutants that change no behaviour, by key, each with the reason. They are left out of the score.
 * The list is model-labelled: a language model read each one, and nothing proves it.
 */
export const EQUIVALENTS: Record<string, string> = {
  'machines/paxos/operation/reports.ts | isInEffect | !report | always false':
    'With no report, versionsPastPlan is -1 and gives the same answer. The test narrows a type.',
  'machines/paxos/operation/reports.ts | inquire | id === undefined | always false':
    'Whenever the chart rests in busy, begin has set the inquiry. The test narrows a type.',
  'machines/state/kv/lease-table.ts | saveLease | servedMs > 0 | always true | 2':
    'At a time of 0 the array has no room for it, and a write past the end does nothing.',
  'machines/state/kv/lease-table.ts | renewedAtMs | bytes.length > 2 * UINT48_BYTES | > to >=':
    'Bytes past the end of a row read as 0, which is the answer for a row with no time.',
  'actors/storage/state/journal-blocks.ts | contentsOf | offset < bytes.length | < to <=':
    "It adds an offset after the block's end, and no reader looks beyond the block's last entry.",
  'actors/storage/state/table.ts | before | value | always true':
    'It maps a saved entry to undefined, which reads as absent. An entry that is held is unsaved.',
  'actors/storage/state/state-store.ts | settle | this.#undo.length > MAX_KEPT_UNDOS | always false':
    'The next line empties the array too. Only its spare capacity inside V8 can differ.',
  'actors/storage/state/snapshot-stager.ts | remove | this.#staging = undefined; | dropped':
    'Nothing reads the field once the stager has ended. Only the moment of collection differs.',
};
