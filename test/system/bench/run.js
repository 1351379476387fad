// Measures, on the Node that speed.js chose. It saves after each part, so a late failure loses little.
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { startServer } from '../../../tools/server/index.js';
import { bankUrl, createBank } from './database.js';
import { measure, startWorker } from './measure.js';
import { measureOutbox } from './outbox.js';
import { planRun } from './plan.js';
import { loadFaultProxy } from './prepare.js';
import { PEERS, STACKS } from './stacks/index.js';

const [file, options] = [process.argv[2], JSON.parse(process.argv[3])];
const plan = planRun(options);

const server = await startServer({
  flavour: options.server,
  args: [
    '--innodb-buffer-pool-size=512M',
    '--loose-innodb-log-file-size=256M',
    '--loose-innodb-redo-log-capacity=512M',
    // MySQL's own default, which makes each commit wait for the disk.
    '--sync-binlog=1',
  ],
});
const root = await createBank(server);
const proxy = await (await loadFaultProxy()).start(server);
proxy.logging = false;

const [[{ version }]] = await root.query('select version() as version');
const machine = {
  cores: cpus().length,
  cpu: cpus()[0].model,
  node: process.versions.node,
  server: `${/mariadb/i.test(version) ? 'MariaDB' : 'MySQL'} ${version.split('-')[0]}`,
};
const run = { options, machine };
const save = (part) => writeFileSync(file, JSON.stringify(Object.assign(run, part)));

async function askNewWorker(stack, task) {
  const worker = await startWorker(stack, bankUrl(server));
  const answer = await worker.ask(task);
  worker.stop();
  return answer;
}

save({ workloads: await measure(plan.steps, { server, root, proxy }) });
if (plan.hasMemory) {
  console.error('Memory');
  const memory = await askNewWorker('steady', 'memory');
  const waiters = {};
  for (const stack of ['steady', ...PEERS].filter((each) => options.stacks.includes(each))) {
    waiters[STACKS[stack]] = await askNewWorker(stack, 'waiters');
  }
  save({ memory, waiters });
}
if (plan.hasOutbox) {
  console.error('Outbox');
  save({ outbox: await measureOutbox(server) });
}

await root.end();
await proxy.close();
await server.stop();
