// A state machine. Every peer runs `apply` on the same commands in the same order.

/**
 * @typedef {{ type: 'deposit', to: string, amount: number }
 *   | { type: 'transfer', from: string, to: string, amount: number }} Command
 */

export const machineId = 'bank';

/**
 * @param {Command} command
 * @param {import('quorate').Store<number>} store
 */
export function apply(command, store) {
  if (!(Number.isInteger(command.amount) && command.amount > 0)) throw new RangeError('bad amount');
  add(store, command.to, command.amount);
  // If this throws, the line above is undone.
  if (command.type === 'transfer') add(store, command.from, -command.amount);
  return { balance: store.get(command.to) ?? 0 };
}

/**
 * @param {{ prefix?: string }} accounts
 * @param {import('quorate').ReadonlyStore<number>} store
 */
export function query({ prefix }, store) {
  return Object.fromEntries(store.entries({ prefix }));
}

/**
 * @param {import('quorate').Store<number>} store
 * @param {string} account
 * @param {number} amount
 */
function add(store, account, amount) {
  const balance = (store.get(account) ?? 0) + amount;
  if (balance < 0) throw new RangeError(`${account} is ${-balance} short`);
  store.put(account, balance);
}
