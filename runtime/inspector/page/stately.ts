/** Opens Stately's inspector in a window, and relays the events that the server makes for it. */
import { linesOf } from './api.ts';
import { byId } from './dom.ts';

export function offerStately(url: string | undefined): void {
  const button = byId('stately');
  button.hidden = url === undefined;
  if (url === undefined) return;
  const { origin } = new URL(url);
  button.title = `Sends this cluster's states and messages, keys included, to ${origin}`;
  button.onclick = () => {
    const viewer = window.open(url, 'xstateinspector');
    let relays = 0;
    // It says so again whenever it is reloaded, and must then be told everything afresh.
    window.onmessage = async ({ source, origin: sender, data }) => {
      if (!viewer || source !== viewer || sender !== origin) return;
      if (data?.type !== '@statelyai.connected') return;
      const relay = ++relays;
      try {
        for await (const events of linesOf('stately')) {
          if (viewer.closed || relay !== relays) return;
          if (Array.isArray(events)) for (const event of events) viewer.postMessage(event, origin);
        }
      } catch {
        // The page already says that the connection is lost.
      }
      viewer.postMessage({ type: '@statelyai.disconnected' }, origin);
    };
  };
}
