/** The page's skeleton. It is constant: scripts fill it in, and only ever with text. */

export const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">
<g fill="#3b82e6"><circle cx="8" cy="4" r="3.5"/><circle cx="3.5" cy="12" r="3.5"/></g>
<circle cx="12.5" cy="12" r="2.8" fill="none" stroke="#3b82e6" stroke-width="1.4"/></svg>`;

export const DOCUMENT = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Quorate inspector</title>
<link rel="icon" href="icon.svg">
<link rel="stylesheet" href="style.css">
<script type="module" src="page/main.js"></script>

<header>
  <h1><img src="icon.svg" alt="" width="18" height="18"> Quorate</h1>
  <span id="title" class="quiet"></span>
  <nav aria-label="Time">
    <button id="earlier" title="Previous election or fault (Shift+←)" aria-label="Previous election or fault">«</button>
    <button id="back" title="Step back (←)" aria-label="Step back">‹</button>
    <button id="pause" title="Space">Pause</button>
    <button id="forward" title="Step forward (→)" aria-label="Step forward">›</button>
    <button id="later" title="Next election or fault (Shift+→)" aria-label="Next election or fault">»</button>
    <span class="scrubber">
      <svg id="landmarks" viewBox="0 0 1000 6" preserveAspectRatio="none" aria-hidden="true"></svg>
      <input id="scrubber" type="range" min="0" max="0" aria-label="The step shown">
    </span>
    <span id="clock"></span>
  </nav>
  <span id="connection" role="status">Connecting</span>
  <button id="stately" hidden>Feed Stately</button>
  <button id="scheme">Dark</button>
  <button id="help-open">Help</button>
</header>

<p id="alert" role="alert" hidden></p>
<form id="login" hidden>
  <label>Token <input id="token" type="password" autocomplete="off" required></label>
  <button>Connect</button>
</form>

<section id="controls" aria-label="Controls" hidden>
  <form id="key-form">
    <input id="key" aria-label="Key" placeholder="key" value="x" required maxlength="1000">
    <input id="value" aria-label="Value" placeholder="value" value="1" maxlength="1000">
    <button>Put</button>
    <button id="get" type="button">Get</button>
  </form>
  <label>Load <select id="load"><option>off<option>light<option>full</select></label>
  <span role="group" aria-label="Partitions">
    Partition
    <button id="leader-losing-quorum">Leader loses quorum</button>
    <button id="chained">Chained</button>
    <button id="heal">Heal</button>
  </span>
  <label title="Restarts the peers one by one"><input id="adaptive" type="checkbox"> Adaptive timeout</label>
  <output id="outcome">Click a link to cut it.</output>
</section>

<main>
  <section id="cluster" aria-labelledby="headline">
    <h2 id="headline">Cluster</h2>
    <div class="beside">
      <svg id="map" viewBox="-80 -80 160 160" role="group" aria-label="Links"></svg>
      <div class="scrolls"><table>
        <thead><tr><th>Peer<th>Role<th>Ballot<th><abbr title="The time between heartbeats">Interval</abbr><td></thead>
        <tbody id="peers"></tbody>
      </table></div>
    </div>
  </section>

  <section id="log" aria-label="Logs">
    <div class="heading">
      <h2>Logs</h2>
      <ul class="legend">
        <li><i class="in-progress"></i>in progress<li><i class="committed"></i>committed
        <li><i class="executed"></i>executed<li><i class="trimmed"></i>trimmed
        <li><b class="last-executed">▲</b>last_executed<li><b class="global">▼</b>global_last_executed
      </ul>
    </div>
    <div id="strips" class="scrolls"></div>
  </section>

  <section id="chart" aria-label="Statechart">
    <div class="heading">
      <h2 id="chart-title">Statechart</h2>
      <span id="roles" role="group" aria-label="Role"></span>
      <label title="Show the leader or, when stepping, the chart that moved"><input id="follow" type="checkbox" checked> Follow the action</label>
      <button id="context-open" aria-expanded="false" aria-controls="context">Context</button>
    </div>
    <div class="beside">
      <div id="drawing"></div>
      <dl id="context" hidden></dl>
    </div>
    <p id="meaning"></p>
  </section>

  <aside>
    <section id="rates" aria-label="Throughput and latency"></section>
    <section id="sequence" aria-label="Messages">
      <div class="heading"><h2>Messages</h2><span id="sampling" class="quiet"></span></div>
      <div id="filters" role="group" aria-label="Filters"></div>
      <div id="rows"></div>
      <p id="detail"></p>
    </section>
  </aside>
</main>

<dialog id="help" aria-labelledby="help-title">
  <h2 id="help-title">Reading this page</h2>
  <p>Peers agree on a log of commands. One of them wins a <b>ballot</b> by gathering promises from a
  majority: <b>3.1</b> is round 3, owned by peer 1. It then gives each batch of commands a <b>slot</b>,
  which is committed once a majority has accepted it. Its heartbeats tell the others how far that has got.</p>
  <p>In a statechart the active states are blue, and what has just fired is orange. A dot marks a first
  state, and dashed regions run side by side. A line reads <b>event [guard] / step</b>, or
  <b>→ state</b> if it leads out of its box. Point at anything for more.</p>
  <dl>
    <dt>Space<dd>Pause or resume
    <dt>← →<dd>Step through the messages shown
    <dt>Shift ← →<dd>Go to the previous or next election or fault
    <dt>Home, End<dd>Go to the oldest step, or the newest
    <dt>0 to 9<dd>Show that peer's charts
    <dt>[ ]<dd>Show the previous or next role
  </dl>
  <form method="dialog"><button>Close</button></form>
</dialog>
</html>
`;
