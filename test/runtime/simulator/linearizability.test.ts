import { describe, expect, it } from 'vitest';
import {
  checkLinearizability,
  type Model,
} from '../../../runtime/simulator/checkers/linearizability.ts';
import {
  type Register,
  type RegisterInput,
  type RegisterOperation,
  registerModel,
} from '../../../runtime/simulator/checkers/register-model.ts';
import { Dice } from '../../../runtime/simulator/world/random.ts';

/** Each line is `START END OP [EXPECTED] [VALUE] = OUTPUT`, on one key. */
function history(...lines: string[]): RegisterOperation[] {
  const words = { none: null, yes: true, no: false };
  const word = (text) => (text in words ? words[text] : text);
  return lines.map((line, client) => {
    const [call, result = 'none'] = line.split(' = ');
    const [start, end, op, ...rest] = call.split(' ');
    const input = {
      op,
      key: 'k',
      ...(op === 'cas' && { expected: word(rest[0]) }),
      ...(rest.length > 0 && { value: rest.at(-1) }),
    };
    const outcome = end === '?' ? 'unknown' : result === 'failed' ? 'failed' : 'ok';
    return { client, input, start: Number(start), end: Number(end), outcome, output: word(result) };
  }) as RegisterOperation[];
}

const check = (operations, options?) => checkLinearizability(registerModel, operations, options);

describe('known histories', () => {
  it.each(
    Object.entries({
      'a stale read': ['1 2 put a', '3 4 put b', '5 6 get = a'],
      'a lost write': ['1 2 put a', '3 4 get = none'],
      'a lost delete': ['1 2 put a', '3 4 delete = yes', '5 6 get = a'],
      'a failed write that is seen': ['1 2 put a = failed', '3 4 get = a'],
      'a write applied twice': ['1 ? put a', '2 3 get = a', '4 5 put b', '6 7 get = a'],
      'a read from the future': ['1 2 get = a', '3 4 put a'],
      'an unknown write seen before its start': ['1 2 get = a', '3 ? put a'],
      'reads that go backwards': ['1 2 put a', '3 9 put b', '4 5 get = b', '6 7 get = a'],
      'two winners of one swap': ['1 4 cas none a = yes', '2 3 cas none b = yes'],
      'a swap refused without cause': ['1 2 put a', '3 4 cas a b = no'],
      'a key deleted twice': ['1 2 put a', '3 6 delete = yes', '4 5 delete = yes'],
      'a value that nobody wrote': ['1 2 put a', '3 4 get = z'],
    }),
  )('rejects %s', (_, lines) => {
    expect(check(history(...lines)).verdict).toBe('violation');
  });

  it.each(
    Object.entries({
      nothing: [],
      'either order of concurrent writes': ['1 4 put a', '2 5 put b', '6 7 get = a'],
      'an unknown write that lands late': ['1 ? put a', '2 3 put b', '4 5 get = b', '6 7 get = a'],
      'an unknown write that never lands': ['1 ? put a', '2 3 get = none'],
      'unknown writes that build on each other': ['1 ? cas a b', '2 ? put a', '3 4 get = b'],
      'operations that touch': ['1 2 put a', '2 3 get = none'],
    }),
  )('accepts %s', (_, lines) => {
    expect(check(history(...lines))).toEqual({ verdict: 'linearizable' });
  });

  it('takes any model', () => {
    const counter: Model<number, number, number> = {
      initial: 0,
      apply: (total, step) => [total + step, total + step],
    };
    const add = (start, output) =>
      ({ client: 0, input: 1, start, end: start + 1, outcome: 'ok', output }) as const;
    const retried = { client: 1, input: 1, start: 0, outcome: 'unknown' } as const;
    const verdictOf = (...operations) => checkLinearizability(counter, operations).verdict;
    expect(verdictOf(retried, add(1, 1), add(3, 3))).toBe('linearizable');
    expect(verdictOf(retried, add(1, 2), add(3, 4))).toBe('violation');
  });

  it('refuses an operation that ends before it starts', () => {
    expect(() => check(history('2 1 put a'))).toThrow('monotonic clock');
  });
});

describe('the explanation', () => {
  it('shows only the window that matters', () => {
    const lines = ['1 2 put x', '3 4 put a', '5 6 get = a', '7 8 put b', '9 10 get = a'];
    expect(check(history(...lines, '11 12 put c')).explanation).toMatchInlineSnapshot(`
      "On key k, no order explains: [9, 10] client 4: get k -> a
      The shortest window that fails, whatever came before it:
        [7, 8] client 3: put k b -> null
      > [9, 10] client 4: get k -> a"
    `);
  });

  it('names a refused write that would account for a read', () => {
    const lines = ['1 2 put a = failed', '3 4 put b', '5 6 get = a'];
    expect(check(history(...lines)).explanation).toMatchInlineSnapshot(`
      "On key k, no order explains: [5, 6] client 2: get k -> a
      The shortest window that fails, whatever came before it:
      > [5, 6] client 2: get k -> a
      It would, had this taken effect:
        [1, 2] client 0: put k a -> failed"
    `);
  });
});

/** A history that a real register could have given: each operation runs at a point inside it. */
function honestHistory(dice: Dice, { length, clients, keys, values, doubt }): RegisterOperation[] {
  const free = Array(clients).fill(0);
  const value = () => `v${dice.integer(1, values)}`;
  const plans = Array.from({ length }, (_, number) => {
    const client = number % clients;
    const start = free[client] + dice.integer(0, 2);
    const end = start + dice.integer(0, 10);
    free[client] = end + 1;
    const outcome = dice.chance(doubt) ? dice.pick(['unknown', 'unknown', 'failed']) : 'ok';
    const at = dice.between(start, outcome === 'unknown' ? end + 30 : end);
    return { client, start, end, outcome, at, key: `k${dice.integer(1, keys)}` };
  });
  const states = new Map<string, Register>();
  return plans
    .sort((a, b) => a.at - b.at)
    .map(({ key, ...plan }) => {
      const before = states.get(key) ?? null;
      const input = dice.pick<RegisterInput>([
        { op: 'get', key },
        { op: 'put', key, value: value() },
        { op: 'delete', key },
        { op: 'cas', key, expected: dice.pick([before, value()]), value: value() },
      ]);
      const [after, output] = registerModel.apply(before, input);
      if (plan.outcome === 'ok' || (plan.outcome === 'unknown' && dice.chance(0.5))) {
        states.set(key, after);
      }
      return { ...plan, input, output } as RegisterOperation;
    });
}

function bruteForce(left, states = {}): boolean {
  const certain = left.filter(({ outcome }) => outcome === 'ok');
  if (certain.length === 0) return true;
  return left.some((next) => {
    if (next.outcome === 'failed' || certain.some(({ end }) => end < next.start)) return false;
    const [state, output] = registerModel.apply(states[next.input.key] ?? null, next.input);
    if (next.outcome === 'ok' && output !== next.output) return false;
    const rest = left.filter((other) => other !== next);
    return bruteForce(rest, { ...states, [next.input.key]: state });
  });
}

describe('random histories', () => {
  it('agrees with trying every order', () => {
    const verdicts = { linearizable: 0, violation: 0, undecided: 0 };
    for (let seed = 0; seed < 1000; seed++) {
      const dice = new Dice(seed);
      const shape = {
        length: 8,
        clients: 3,
        keys: 1 + (seed % 2),
        values: 2 + (seed % 5),
        doubt: 0.3,
      };
      const operations = honestHistory(dice, shape).map((operation) => {
        if (!dice.chance(0.2) || operation.input.op === 'put') return operation;
        const outputs = operation.input.op === 'get' ? [null, 'v1', 'v2'] : [true, false];
        return { ...operation, output: dice.pick<unknown>(outputs) };
      });
      const { verdict } = check(operations);
      expect(verdict, `seed ${seed}`).toBe(bruteForce(operations) ? 'linearizable' : 'violation');
      const plain = { ...registerModel, shortcuts: undefined };
      expect(checkLinearizability(plain, operations).verdict, `seed ${seed}`).toBe(verdict);
      const ranked = operations.map((operation) => ({ ...operation, rank: dice.integer(0, 8) }));
      expect(check(ranked).verdict, `seed ${seed}, with false ranks`).toBe(verdict);
      verdicts[verdict]++;
    }
    expect(Math.min(verdicts.linearizable, verdicts.violation)).toBeGreaterThan(200);
  });

  it('follows true ranks through a crowd that it cannot search', () => {
    const dice = new Dice(1);
    const alone = honestHistory(dice, { length: 300, clients: 1, keys: 1, values: 5, doubt: 0 });
    const crowd = alone.map((operation, rank) => ({
      ...operation,
      rank,
      start: 0,
      end: dice.between(1, 2),
    }));
    const unranked = crowd.map(({ rank: _, ...operation }) => operation);
    const verdictOf = (history) =>
      checkLinearizability(registerModel, history, { maxNodes: 310 }).verdict;
    expect([verdictOf(unranked), verdictOf(crowd)]).toEqual(['undecided', 'linearizable']);
  });

  const shape = { length: 20_000, clients: 16, keys: 8, values: 1e9, doubt: 0.01 };
  const long = honestHistory(new Dice(1), shape);

  it('accepts a long history, and finds one stale read in it', () => {
    expect(check(long).verdict).toBe('linearizable');
    const isRead = (operation) =>
      operation.outcome === 'ok' && typeof operation.output === 'string';
    // A write of unknown outcome may land late, so only one that was answered goes stale.
    const isAnswered = (value) => long.some((o) => o.outcome === 'ok' && o.input.value === value);
    const early = long.find((o) => isRead(o) && isAnswered(o.output));
    const late = long.slice(0, 3000).findLast((o) => isRead(o) && o.input.key === early.input.key);
    const verdict = check(long.map((o) => (o === late ? { ...o, output: early.output } : o)));
    expect(verdict.verdict).toBe('violation');
    expect(verdict.window.length).toBeLessThan(30);
  });

  it('copes with many clients on one key', () => {
    const crowd = { length: 1000, clients: 48, keys: 1, values: 1e9, doubt: 0.02 };
    expect(check(honestHistory(new Dice(2), crowd)).verdict).toBe('linearizable');
  });

  it('says so when it reaches its limit', () => {
    expect(check(long, { maxNodes: 100 }).verdict).toBe('undecided');
  });
});
