/**
 * Mutants that change no behaviour, by key, each with the reason. They are left out of the score.
 * The list is model-labelled: a language model read each one, and nothing proves it.
 */
export const EQUIVALENTS: Record<string, string> = {};
