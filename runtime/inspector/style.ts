/** The page's style sheet. Nothing is animated: a browser may share its cores with the peers. */
import { DRAWING_STYLE } from './view/drawing.ts';
import { colours, THEME_STYLE } from './view/theme.ts';

export const STYLE = `${THEME_STYLE}${DRAWING_STYLE}
:root[data-scheme=light] { ${colours('light')} }
:root[data-scheme=dark] { ${colours('dark')} }

* { box-sizing: border-box; }
[hidden] { display: none !important; }
body { margin: 0; padding: 0 8px 8px; height: 100vh; min-height: 640px; display: flex; flex-direction: column; gap: 8px;
  font: 13px/1.35 system-ui, Arial, sans-serif; font-variant-numeric: tabular-nums; color: var(--text); background: var(--page); }
h1, h2, p, ul, dl, dd { margin: 0; padding: 0; }
h1 { font-size: 16px; display: flex; align-items: center; gap: 6px; }
h2 { font-size: 13px; white-space: nowrap; }
svg { display: block; fill: var(--text); }
.quiet { color: var(--muted); fill: var(--muted); }
.beside { display: flex; gap: 8px; flex: 1; min-height: 0; }
.scrolls { overflow: hidden auto; flex: 1; min-height: 0; }
.heading { display: flex; align-items: center; gap: 2px 12px; flex-wrap: wrap; }
.heading > :first-child { margin-right: auto; }

button, select, input { font: inherit; color: inherit; accent-color: var(--accent); }
button, select, input:not([type]), input[type=password] { border: 1px solid var(--border); border-radius: 5px; padding: 3px 9px; background: var(--panel); }
button { cursor: pointer; white-space: nowrap; }
button:hover { border-color: var(--edge); }
button:disabled { opacity: .5; cursor: not-allowed; }
button[aria-pressed=true], button[aria-expanded=true] { background: var(--accent-soft); border-color: var(--accent); }
label { white-space: nowrap; }
input[type=checkbox] { vertical-align: -2px; margin: 0 2px 0 0; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 1px; }

header { display: flex; align-items: center; gap: 4px 8px; padding: 8px 4px 0; flex-wrap: wrap; }
#title { max-width: 24vw; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
nav { flex: 1; display: flex; align-items: center; gap: 4px; margin-left: 12px; }
#pause { width: 72px; }
.scrubber { flex: 1; min-width: 80px; margin: 0 6px; }
#scrubber { display: block; width: 100%; margin: 0; }
#landmarks { height: 6px; width: calc(100% - 16px); margin: 0 8px; stroke-width: 2; }
#landmarks .fault { stroke: var(--bad); }
#landmarks .leader { stroke: var(--good); }
#clock { min-width: 92px; white-space: nowrap; }
#connection { padding: 2px 10px; border-radius: 10px; background: var(--warn-soft); color: var(--warn); font-weight: bold; }
[data-connection=live] #connection { background: var(--good-soft); color: var(--good); }
[data-connection=lost] #connection, #alert { background: var(--bad-soft); color: var(--bad); }
[data-connection=lost]:not([data-paused=true]) main, [data-connection=lost] #controls { filter: grayscale(1); opacity: .6; }
#alert { padding: 7px 12px; border-radius: 8px; font-weight: bold; overflow-wrap: anywhere; }

section, #login { background: var(--panel); border: 1px solid var(--border); border-radius: 8px; padding: 7px 10px;
  display: flex; flex-direction: column; gap: 4px; min-width: 0; min-height: 0; }
#login, #controls { flex: none; flex-flow: row wrap; align-items: center; gap: 4px 16px; padding: 4px 10px; }
#key, #value { width: 68px; }
#outcome { flex: 1 1 260px; min-height: 30px; display: flex; align-items: center; font-size: 12px; line-height: 15px; color: var(--muted); overflow-wrap: anywhere; }
#outcome.failed { color: var(--bad); }

main { flex: 1; min-height: 0; display: grid; gap: 8px; grid-template: "cluster log aside" 200px "chart chart aside" minmax(0, 1fr) / 440px minmax(0, 1fr) 340px; }
main > section, aside > section { contain: content; }
#cluster { grid-area: cluster; }
#log { grid-area: log; }
#chart { grid-area: chart; }
aside { grid-area: aside; display: flex; flex-direction: column; gap: 8px; min-height: 0; }
@media (max-width: 1150px) {
  body { height: auto; }
  main { grid-template: "cluster" 210px "log" 220px "chart" 560px "aside" 640px / minmax(0, 1fr); }
}

.leader { --ink: var(--good); --tint: var(--good-soft); }
.candidate { --ink: var(--warn); --tint: var(--warn-soft); }
.follower, .learner { --ink: var(--accent); --tint: var(--accent-soft); }
.down, .silent { --ink: var(--bad); --tint: var(--bad-soft); }
.unknown, .starting { --ink: var(--muted); --tint: var(--raised); }
#map { flex: none; width: 150px; }
#map circle { fill: var(--tint); stroke: var(--ink); stroke-width: 1.5; }
#map .leader circle { stroke-width: 3.5; }
#map text { font-weight: bold; text-anchor: middle; }
#map .link { outline: none; }
#map .link line { stroke: var(--edge); stroke-width: 1.5; }
#map .link .reach { stroke: transparent; stroke-width: 11; stroke-dasharray: none; }
#map .link[role=button] { cursor: pointer; }
#map .link[role=button]:is(:hover, :focus-visible) .reach { stroke: var(--accent); opacity: .35; }
#map [data-link=cut] line { stroke: var(--bad); stroke-dasharray: 2 4; }
#map [data-link=one-way] line { stroke: var(--warn); stroke-dasharray: 8 3; }
#map :is([data-link=down], [data-link=unknown]) line { stroke: var(--border); stroke-dasharray: 2 4; }
table { width: 100%; border-collapse: collapse; white-space: nowrap; }
th { text-align: left; font-weight: normal; font-size: 12px; color: var(--muted); }
td { padding: 1px 0; height: 26px; }
td:last-child { text-align: right; width: 56px; }
td button { padding: 1px 8px; margin-left: 2px; }
td:last-child button { width: 54px; padding: 1px 0; font-size: 12px; }
td.office { color: var(--ink); font-weight: bold; width: 70px; }
td.slowed { color: var(--warn); font-weight: bold; }
abbr { text-decoration: none; }

.legend { display: flex; flex-wrap: wrap; gap: 0 9px; list-style: none; font-size: 11px; color: var(--muted); }
.legend i { display: inline-block; width: 10px; height: 10px; margin-right: 3px; vertical-align: -1px; border: 1px solid var(--ink); background: var(--tint); }
.in-progress { --ink: var(--warn); --tint: var(--warn-soft); }
.committed { --ink: var(--accent); --tint: var(--accent-soft); }
.executed { --ink: var(--good); --tint: var(--good-soft); }
.trimmed { --ink: var(--edge); --tint: var(--raised); }
.hole { --ink: var(--bad); --tint: transparent; }
.absent { --ink: var(--raised); --tint: transparent; }
.last-executed { color: var(--good); fill: var(--good); }
.global { color: var(--violet); fill: var(--violet); }
#strips svg { font-size: 11px; }
#strips rect { fill: var(--tint); stroke: var(--ink); }
#strips :is(.trimmed, .hole) rect { stroke-dasharray: 3 2; }
#strips .trimmed text { fill: var(--muted); }
.centred { text-anchor: middle; }
.ending { text-anchor: end; }
.stale { opacity: .45; }

#roles { display: flex; gap: 4px; }
#drawing { flex: 1; min-width: 0; display: flex; justify-content: center; }
#drawing svg { width: 100%; height: 100%; }
.drawing .active:not(.root) > rect { stroke: var(--accent); stroke-width: 1.6; fill: var(--accent-faint); }
.drawing .leaf.active > rect { stroke-width: 2.5; fill: var(--accent-soft); }
.drawing .active:not(.root) > .name { fill: var(--accent); }
.drawing .fired > path { stroke: var(--warn); stroke-width: 3; }
.drawing .fired > polygon { fill: var(--warn); stroke: var(--warn); stroke-width: 2; }
.drawing .line.fired :is(text, tspan) { fill: var(--warn); stroke: var(--warn); stroke-width: .5; }
#context { flex: none; width: 170px; overflow: auto; padding: 6px 0 0 10px; border-left: 1px solid var(--border); overflow-wrap: anywhere; }
#context dt { color: var(--muted); font-size: 12px; }
#context dd { margin-bottom: 6px; font-weight: bold; }
#meaning, #detail { flex: none; border-top: 1px solid var(--border); padding-top: 5px; }
#meaning { min-height: 42px; }
.drawing .root > .name { fill: var(--muted); }
#meaning b { color: var(--accent); }

#rates { flex: none; flex-direction: row; gap: 12px; height: 104px; }
#rates figure { flex: 1; margin: 0; min-width: 0; display: flex; flex-direction: column; white-space: nowrap; }
#rates svg { flex: 1; min-height: 0; width: 100%; border-bottom: 1px solid var(--border); overflow: visible; }
#rates path { fill: none; stroke: var(--accent); stroke-width: 1.5; stroke-linecap: round; vector-effect: non-scaling-stroke; }
#rates .tail { stroke: var(--edge); stroke-width: 1; }
#rates small { font-size: 11px; }

#sequence { flex: 1; }
#filters { display: grid; grid-template-columns: repeat(4, auto); gap: 0 4px; font-size: 12px; }
#rows { flex: 1; min-height: 0; overflow: hidden; font-size: 11.5px; }
#rows .lifeline { stroke: var(--border); }
#rows .row { cursor: pointer; }
#rows .band { fill: transparent; }
#rows .row:hover .band { fill: var(--raised); }
#rows .row.current .band { fill: var(--accent-soft); }
#rows path { stroke: var(--ink); fill: var(--ink); stroke-width: 1.2; }
#rows .lost path { stroke: var(--bad); fill: none; }
#rows .lost .shaft { stroke-dasharray: 3 3; }
#rows .label { paint-order: stroke; stroke: var(--panel); stroke-width: 4; stroke-linejoin: round; }
#rows .current .label { stroke: var(--accent-soft); }
#rows .type { fill: var(--ink); font-weight: bold; }
#rows .pill { fill: var(--tint); stroke: var(--ink); }
.election { --ink: var(--violet); }
.writes { --ink: var(--accent); }
.reads { --ink: var(--good); }
.heartbeats, .local { --ink: var(--muted); }
.catch-up { --ink: var(--warn); }
#filters input { accent-color: var(--ink, var(--muted)); }
#detail { height: 56px; overflow: auto; font-size: 12px; overflow-wrap: anywhere; }

dialog { max-width: 560px; padding: 20px; border: 1px solid var(--border); border-radius: 10px; background: var(--panel); color: inherit; font-size: 14px; }
dialog::backdrop { background: #0008; }
dialog > * + * { margin-top: 12px; }
dialog h2 { font-size: 16px; }
dialog dl { display: grid; grid-template-columns: auto 1fr; gap: 2px 16px; }
dialog dt { font-weight: bold; }
`;
