// Runs one case against one stack, and tells its parent the verdict.
import { createConnection } from 'mysql2/promise';
import { bankUrl, createBank } from '../database.js';
import { loadFaultProxy } from '../prepare.js';
import { startStack } from '../start-stack.js';
import { CASES } from './cases.js';

const [stack, name, servers] = process.argv.slice(2);
const { primary, standby } = JSON.parse(servers);
process.on('disconnect', () => process.exit());

const root = await createBank(primary);
await createBank(standby);
const proxy = await (await loadFaultProxy()).start(primary);
const { bank } = await startStack(stack, bankUrl(proxy));
const connect = () =>
  createConnection({
    uri: primary.url,
    database: 'bank',
    multipleStatements: true,
    allowPublicKeyRetrieval: true,
  });

process.on('uncaughtException', () =>
  process.send({ isRight: false, text: 'the process crashes', short: 'crashes' }),
);
process.send(await CASES[name]({ bank, root, proxy, standby, connect }));
