// Serves one stack, and tells its parent the port. Each needs a process of its own, because
// nestjs-cls keeps its transaction host in a static field.
import { startStack } from '../bench/start-stack.js';

const [stack, url] = process.argv.slice(2);
process.on('disconnect', () => process.exit());

const { port } = await startStack(`../../demo/stacks/${stack}`, url);
process.send({ port });
