// The built app, without a test runner between it and Node's own loader.
import { equal } from 'node:assert/strict';
import { resolve } from 'node:path';
import { startBank } from './bank.js';

async function main(): Promise<void> {
  const app = await startBank('express', resolve('dist/migrations'));
  equal((await fetch(`${await app.getUrl()}/health`)).status, 200);
  equal(await (await fetch(`${await app.getUrl()}/balances`)).text(), '[100,100]');
  await app.close();
}

void main();
