/** Lets the inspector hear of the steps that a thread takes. Nothing that it does can change one. */
import type { AnyTransitionDefinition } from 'xstate';
import type { Cause, Instance, Step } from './instance.ts';
import { step } from './step.ts';
import type { Subject } from './system.ts';

/** The step may yet be refused or undone. */
export interface Observed {
  readonly subject: Subject;
  readonly cause: Cause;
  readonly after: Instance;
  readonly transitions: readonly AnyTransitionDefinition[];
}

/** It must not throw. */
export type Observer = (observed: Observed) => void;

let current: Observer | undefined;

export function observe(observer: Observer | undefined): void {
  current = observer;
}

export function observedStep(subject: Subject, cause: Cause): Step {
  if (!current) return step(subject, cause);
  const transitions: AnyTransitionDefinition[] = [];
  const onMicrostep: Subject['onMicrostep'] = (_, some) => void transitions.push(...some);
  const taken = step({ ...subject, onMicrostep }, cause);
  current({ subject, cause, after: taken.instance, transitions });
  return taken;
}
