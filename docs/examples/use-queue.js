// node use-queue.js ENDPOINT,ENDPOINT,ENDPOINT TASK...
// Adds a job for each task, and prints how each one ends.
import { connect } from 'quorate';

const [endpoints, ...tasks] = process.argv.slice(2);
const db = await connect(endpoints.split(','));
const queue = db.actor('queue', 'mail');
await queue.start();

const jobs = [];
for (const task of tasks) {
  const { started, waiting } = (await queue.send({ type: 'add', task })).context;
  jobs.push(db.actor('job', `mail/${started + waiting.length - 1}`));
}
for (const job of jobs) {
  const { value, context } = await job.waitFor(({ status }) => status === 'done');
  console.log(`${context.task} ${value} at try ${context.tries}`);
}
await db.close();
