// node use-bank.js DATA_DIR
import { startNode } from 'quorate';

const bank = await startNode({
  dataDir: process.argv[2],
  machine: new URL('./bank.js', import.meta.url),
});
await bank.submit({ type: 'deposit', to: 'alice', amount: 100 });
await bank.submit({ type: 'transfer', from: 'alice', to: 'bob', amount: 30 });
await bank
  .submit({ type: 'transfer', from: 'alice', to: 'bob', amount: 1000 })
  .catch((error) => console.log(`${error.name}: ${error.message}`));
console.log(await bank.read({}));
await bank.close();
