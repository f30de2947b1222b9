// node lock.js ENDPOINT
// Adds one to a counter under a lock. Run as many at once as you like.
import { connect } from 'quorate';

const db = await connect(process.argv[2]);
const lock = await db.lock('counter-lock');
try {
  const count = Number((await db.get('counter'))?.value ?? 0) + 1;
  // Had this process stalled until it lost the lock, the write would not happen.
  const { succeeded } = await db.transaction({
    when: [lock.held],
    success: [{ op: 'put', key: 'counter', value: String(count) }],
  });
  console.log(succeeded ? count : 'lost the lock');
} finally {
  await lock.release();
  await db.close();
}
