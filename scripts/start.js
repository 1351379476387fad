// Usage: node scripts/start.js [--server=mysql|mariadb|mysql-5.7]
// Serves the sample app, on DATABASE_URL or else on a server of its own. The app runs in this
// process and the server ends with it, so no signal can leave either behind.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { takeServerFlag } from '../tools/server/server-flag.js';
import { buildIfStale, ensurePackage } from './build-if-stale.js';
import { projectRoot } from './ensure-dependencies.js';
import { progress } from '../tools/server/commands.js';

const APP = 'sample-app/dist/main.js';
const DOWNTIME_MS = 3_000;

const flavour = takeServerFlag(process.argv);
if (process.env.npm_lifecycle_event) stopWithParent();
ensurePackage();
buildIfStale('the sample app', APP, 'sample-app/src', [
  'node_modules/@nestjs/cli/bin/nest.js',
  'build',
]);

const { DATABASE_URL, DATABASE_HOST, DATABASE_SOCKET } = process.env;
const server =
  DATABASE_URL || DATABASE_HOST || DATABASE_SOCKET ? undefined : await startOwnServer();
await import(pathToFileURL(join(projectRoot, APP)).href);
if (server) await keepRestarting(server);

/** npm passes SIGTERM to the shell that runs this script, and some shells die without passing it on. */
function stopWithParent() {
  const parent = process.ppid;
  const watch = setInterval(() => {
    if (process.ppid === parent) return;
    clearInterval(watch);
    process.kill(process.pid, 'SIGTERM');
  }, 200).unref();
}

async function startOwnServer() {
  const { createConnection } = await import('mysql2/promise');
  const { startServer } = await import('../tools/server/index.js');
  progress('Starting a database server, since DATABASE_URL is not set');
  const own = await startServer({ flavour });
  progress(`The server is version ${own.version}`);
  const connection = await createConnection(own.url);
  await connection.query('create database bank');
  await connection.end();
  process.env.DATABASE_URL = `${own.url}/bank`;
  return own;
}

/** @param {import('../tools/server/index.js').Server} own */
async function keepRestarting(own) {
  console.log(`The database is at ${own.url}/bank. Its data lasts until you stop the bank.`);
  for (;;) {
    console.log(`Crash the database, and watch the bank carry on:\n  kill -9 ${own.pid}\n`);
    while (isRunning(own.pid)) await sleep(200);
    console.log(`The database has stopped. It starts again in ${DOWNTIME_MS / 1000} s.`);
    await sleep(DOWNTIME_MS);
    await own.start();
  }
}

/** @param {number} pid */
function isRunning(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}
