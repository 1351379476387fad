// The process behind a Supervisor. A parent that is SIGKILLed cannot clean up, but its IPC channel
// still closes: that is the cue to end the children and remove the folder.
import { spawn } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/**
 * @typedef {{ env?: NodeJS.ProcessEnv, cwd?: string, uid?: number, gid?: number }} SpawnOptions
 * @typedef {{ id: number, command: string, args: string[], options: SpawnOptions, log: string }} SpawnRequest
 * @typedef {{ id: number, signal: NodeJS.Signals }} SignalRequest
 * @typedef {{ dir?: string, id?: number, pid?: number, error?: string, exit?: number | string }} Report
 */

const POSIX = process.platform !== 'win32';
const graceMs = Number(process.argv[2]);
const dir = mkdtempSync(join(tmpdir(), 'steady-mysql-'));
/** @type {Map<number, import('node:child_process').ChildProcess>} */
const children = new Map();
let closing = false;

process.on('message', (/** @type {SpawnRequest | SignalRequest} */ request) => {
  if ('signal' in request) signal(request.id, request.signal);
  else if (!closing) start(request);
});
for (const event of ['disconnect', 'SIGINT', 'SIGTERM', 'SIGHUP']) process.on(event, close);
if (process.connected) report({ dir });
else close();

/** @param {SpawnRequest} request */
function start({ id, command, args, options, log }) {
  const output = openSync(log, 'a');
  try {
    // Its own process group, so that whatever the child starts can be ended with it.
    const child = spawn(command, args, {
      ...options,
      detached: POSIX,
      stdio: ['ignore', output, output],
    });
    child.on('error', (error) => report({ id, error: error.message }));
    if (child.pid === undefined) return;
    children.set(id, child);
    report({ id, pid: child.pid });
    child.on('exit', (code, signalName) => {
      signal(id, 'SIGKILL');
      children.delete(id);
      report({ id, exit: code ?? String(signalName) });
      exitWhenDone();
    });
  } catch (error) {
    report({ id, error: String(error) });
  } finally {
    closeSync(output);
  }
}

/**
 * @param {number} id
 * @param {NodeJS.Signals} name
 */
function signal(id, name) {
  const pid = children.get(id)?.pid;
  if (pid === undefined) return;
  try {
    process.kill(POSIX ? -pid : pid, name);
  } catch {
    // Nothing is left of the group.
  }
}

function close() {
  if (closing) return;
  closing = true;
  /** @param {NodeJS.Signals} name */
  const signalAll = (name) => children.forEach((_, id) => signal(id, name));
  if (graceMs > 0) signalAll('SIGTERM');
  setTimeout(signalAll, graceMs, 'SIGKILL');
  exitWhenDone();
}

function exitWhenDone() {
  if (!closing || children.size > 0) return;
  rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
  process.exit(0);
}

/** @param {Report} message */
function report(message) {
  // The callback takes the error of a parent that has gone.
  process.send?.(message, undefined, undefined, () => {});
}
