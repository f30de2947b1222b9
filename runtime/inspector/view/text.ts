/** Users' text, made fit to be shown among ours. */

/** With nothing that could hide or reorder the text around it. */
export function legible(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, '\ufffd');
}

export function clip(text: string, length: number): string {
  if (text.length <= length) return text;
  return `${text.slice(0, Math.max(0, length - 1)).replace(/[\ud800-\udbff]$/, '')}…`;
}

/** A little over the width in Arial. Its other scripts, and what stands in for it, are wider. */
export function widthOf(text: string, sizePx: number): number {
  const emsOf = (letter: string): number => {
    if (/[ijltf\sI,/[\]]/.test(letter)) return 0.28;
    if (/[mwM↻→]/.test(letter)) return 0.9;
    if (/[W@%…\ufffd]/.test(letter)) return 1.02;
    if (letter > '\u2000') return 1.25;
    if (letter > '~' || /[A-Z&]/.test(letter)) return 0.72;
    return letter === 'r' ? 0.34 : 0.56;
  };
  return Math.ceil([...text].reduce((ems, letter) => ems + emsOf(letter), 0) * sizePx);
}
