/** Which panels are shown: those of the cluster or of the machine, and perhaps one of them enlarged. */
import { byId, html, svg } from './dom.ts';
import { Viewport } from './viewport.ts';

/** `run` is a trace of users' charts. */
export type View = 'cluster' | 'machine' | 'run';

export const ownChart = new Viewport(byId('drawing'), byId('zoom'));
export const usersChart = new Viewport(byId('machine-drawing'), byId('machine-zoom'));

export function currentView(): View {
  return (document.body.dataset.view ?? 'cluster') as View;
}

export function showView(view: View): void {
  enlarge(undefined);
  document.body.dataset.view = view;
  for (const tab of byId('views').querySelectorAll<HTMLElement>('button')) {
    tab.setAttribute('aria-pressed', `${tab.dataset.tab === view}`);
  }
}

export function isShown(id: string): boolean {
  return byId(id).offsetParent !== null;
}

export function addEnlargers(onChange: () => void): void {
  for (const panel of document.querySelectorAll<HTMLElement>('main > section')) {
    const name = `Enlarge: ${panel.getAttribute('aria-label')}`;
    const button = html(
      'button',
      {
        class: 'enlarge',
        title: 'Enlarge, or go back (e)',
        'aria-label': name,
        'aria-pressed': 'false',
      },
      svg(
        'svg',
        { viewBox: '0 0 12 12' },
        svg('path', { d: 'M7 1h4v4M11 1L7 5M5 11H1V7M1 11l4-4' }),
      ),
    );
    button.onclick = () => {
      enlarge(panel.classList.contains('enlarged') ? undefined : panel);
      onChange();
    };
    panel.append(button);
  }
}

/** The panel that has the keyboard's focus, or else the pointer, or else the chart. */
export function toggleEnlarged(): void {
  const [wanted] = [':has(:focus-visible)', ':hover', ':has(.frame)']
    .flatMap((test) => [...document.querySelectorAll<HTMLElement>(`main > section${test}`)])
    .filter(({ offsetParent }) => offsetParent !== null);
  enlarge(document.querySelector('.enlarged') ? undefined : wanted);
}

export function enlarge(wanted: HTMLElement | undefined): void {
  for (const panel of document.querySelectorAll('main > section')) {
    panel.classList.toggle('enlarged', panel === wanted);
    panel.querySelector('.enlarge')?.setAttribute('aria-pressed', `${panel === wanted}`);
  }
}
