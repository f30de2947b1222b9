/** The colours of the page and of the docs' diagrams, each as [light, dark]. */
const COLOURS = {
  page: ['#eef0f3', '#0d1015'],
  panel: ['#ffffff', '#161b22'],
  raised: ['#f3f5f8', '#212833'],
  border: ['#d5dae1', '#303946'],
  edge: ['#7d8896', '#748194'],
  text: ['#1a212b', '#e4e9f0'],
  muted: ['#566170', '#9ba7b7'],
  accent: ['#1a5fd0', '#74aeff'],
  'accent-soft': ['#d7e6ff', '#1b3760'],
  'accent-faint': ['#f5f9ff', '#172131'],
  good: ['#14733b', '#5fd38a'],
  'good-soft': ['#d3f1dd', '#17402a'],
  warn: ['#9a5200', '#ffb74d'],
  'warn-soft': ['#ffebc7', '#4a3410'],
  bad: ['#bf2330', '#ff8389'],
  'bad-soft': ['#fde2e3', '#4d1d22'],
  violet: ['#7440c4', '#c3a1ff'],
} as const;

export function colours(scheme: 'light' | 'dark'): string {
  const place = scheme === 'light' ? 0 : 1;
  const variables = Object.entries(COLOURS).map(([name, pair]) => `--${name}: ${pair[place]};`);
  return `color-scheme: ${scheme}; ${variables.join(' ')}`;
}

export const THEME_STYLE = `
:root { ${colours('light')} }
@media (prefers-color-scheme: dark) { :root { ${colours('dark')} } }
`;
