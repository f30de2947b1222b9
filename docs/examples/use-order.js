// node use-order.js ENDPOINT,ENDPOINT,ENDPOINT ORDER [CARD]
// Places an order, pays if it has a card, and prints each state until the order is over.
import { connect } from 'quorate';

const [endpoints, key, card] = process.argv.slice(2);
const db = await connect(endpoints.split(','));
const order = db.actor('order', key);

await order.start({ total: 30, payWithinMs: 5000 });
const snapshots = order.watch();
if (card) await order.send({ type: 'pay', card });
for await (const { value } of snapshots) console.log(value);
await db.close();
