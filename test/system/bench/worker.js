// One stack in a process of its own. It does what its parent asks, and ends with it.
import { PerformanceObserver } from 'node:perf_hooks';
import { operationsOn, runLoad } from './load.js';
import { measureMemory, measureWaiters } from './memory.js';
import { startStack } from './start-stack.js';

const [stack, url, transport] = process.argv.slice(2);
// The server's own certificate is self-signed. Checking it would cost only at login.
const ssl = transport === 'tls' ? { rejectUnauthorized: false } : undefined;
const { bank, port } = await startStack(stack, url, ssl);
const operations = operationsOn(bank);

let gcMs = 0;
new PerformanceObserver((list) => {
  for (const { duration } of list.getEntries()) gcMs += duration;
}).observe({ entryTypes: ['gc'] });

const tasks = {
  load: ({ operation, callers, durationMs }) =>
    runLoad(() => operations[operation], callers, durationMs),
  microseconds: () => ({
    cpu: process.cpuUsage().user + process.cpuUsage().system,
    gc: gcMs * 1_000,
  }),
  memory: () => measureMemory(bank),
  waiters: () => measureWaiters(bank),
};

process.on('disconnect', () => process.exit());
process.on('message', ({ task, input }) => {
  void Promise.resolve(tasks[task](input)).then((output) => process.send(output));
});
process.send(port);
