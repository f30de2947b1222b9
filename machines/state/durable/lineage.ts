/** Joins the machine that `durableActors` makes to the earlier versions that its module carries. */
import type { AnyStateMachine } from 'xstate';
import type { Lineage, Machine } from '../user/types.ts';
import type { MigrateChart } from './conversion.ts';
import { isChart } from './logic.ts';
import { type Charted, type Handlers, InstanceMigration } from './migration.ts';
import { hasOriginsOf } from './origin-index.ts';
import type { Subject } from './system.ts';

export interface ChartsLineage extends Lineage {
  readonly all: Charted;
}

/** `build` makes the machine anew each time, since each module that carries it gives it other ancestors. */
export function withLineage<Built extends Machine & Handlers>(
  hooks: Readonly<Record<string, MigrateChart>>,
  build: () => readonly [Built, Charted],
): Built {
  const [plain, all] = build();
  checkHooks(hooks, all);

  function carrying(earlier: readonly Machine[]): Partial<Machine> {
    const chartsOf = (version: number): Charted | undefined => {
      const found = earlier.find(({ machineVersion = 0 }) => machineVersion === version);
      return (found?.lineage as ChartsLineage | undefined)?.all;
    };
    const subjectOf = (version: number, name: string, key: string): Subject => {
      const subject = chartsOf(version)?.get(name)?.subject(key);
      if (subject) return subject;
      throw new TypeError(
        `the module no longer carries version ${version}, which spawned an actor`,
      );
    };
    const [machine, own] = build();
    for (const instances of own.values()) instances.earlier = subjectOf;
    const migration = new InstanceMigration(own, chartsOf, hooks);
    const migrate: InstanceMigration['step'] = (given, store) => migration.step(given, store);
    return { ...migration.around(machine), effects: machine.effects, migrate };
  }

  const lineage: ChartsLineage = { all, carrying, needs: hasOriginsOf };
  return { ...plain, lineage };
}

function checkHooks(hooks: Readonly<Record<string, unknown>>, all: Charted): void {
  if (typeof hooks !== 'object') {
    throw new TypeError("migrate must have a function under each chart's name: { order() {} }");
  }
  const names = new Set(all.keys());
  const charts = new Set<AnyStateMachine>(Array.from(all.values(), ({ chart }) => chart));
  for (const { implementations } of charts) {
    for (const [name, logic] of Object.entries(implementations.actors)) {
      if (!isChart(logic)) continue;
      names.add(name);
      charts.add(logic);
    }
  }
  for (const [name, hook] of Object.entries(hooks)) {
    if (!names.has(name)) throw new TypeError(`migrate has ${name}, which is no chart's name`);
    if (typeof hook !== 'function') throw new TypeError(`migrate.${name} must be a function`);
  }
}
