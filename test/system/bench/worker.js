// One stack in a process of its own. It does what its parent asks, and ends with it.
import { operationsOn, runLoad } from './load.js';
import { measureMemory } from './memory.js';
import { startStack } from './start-stack.js';

const [stack, url] = process.argv.slice(2);
const { bank, port } = await startStack(stack, url);
const operations = operationsOn(bank);

const tasks = {
  load: ({ operation, callers, durationMs }) =>
    runLoad(() => operations[operation], callers, durationMs),
  cpuMicroseconds: () => process.cpuUsage().user + process.cpuUsage().system,
  memory: () => measureMemory(bank),
};

process.on('disconnect', () => process.exit());
process.on('message', ({ task, input }) => {
  void Promise.resolve(tasks[task](input)).then((output) => process.send(output));
});
process.send(port);
