import { fork } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { lastLines } from './commands.js';

/**
 * @typedef {object} SupervisedProcess
 * @property {number} pid
 * @property {Promise<number | string>} exited Its exit code, or the signal that ended it.
 * @property {() => boolean} isRunning
 * @property {() => string} output All it has printed so far.
 * @property {(signal?: NodeJS.Signals) => Promise<void>} kill SIGKILL by default; resolves once it is gone.
 * @property {(probe: () => Promise<unknown>, timeoutMs?: number) => Promise<void>} waitUntil
 *   Repeats `probe` until it resolves. Rejects, quoting the output, on exit or timeout.
 *
 * @typedef {object} Supervisor
 * @property {string} dir A temporary folder that goes with the processes.
 * @property {(command: string, args: string[], options?: import('./keeper.js').SpawnOptions) => Promise<SupervisedProcess>} spawn
 *   `options.env` is added to ours.
 * @property {() => Promise<void>} close Ends the processes and removes the folder.
 */

/**
 * Starts a supervisor, whose processes and folder last no longer than this process, however it ends.
 *
 * @example
 * const supervisor = await startSupervisor();
 * const redis = await supervisor.spawn(binary, ['--dir', supervisor.dir]);
 * await redis.waitUntil(ping);
 * await supervisor.close();
 *
 * @param {{ graceMs?: number }} [options] The time from SIGTERM to SIGKILL on closing; none by default.
 * @returns {Promise<Supervisor>}
 */
export async function startSupervisor({ graceMs = 0 } = {}) {
  // Detached, so that Ctrl-C reaches only the parent, which may need its server to shut down.
  const keeper = fork(new URL('keeper.js', import.meta.url), [String(graceMs)], {
    detached: true,
    execArgv: [],
    env: { ...process.env, NODE_OPTIONS: '' },
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  /** @type {Promise<void>} */
  const closed = new Promise((resolve) => keeper.once('exit', () => resolve()));
  /** @type {string} */
  const dir = await new Promise((resolve, reject) => {
    keeper.once('message', (/** @type {{ dir: string }} */ report) => resolve(report.dir));
    keeper.on('error', reject);
    void closed.then(() => reject(new Error('Could not create a temporary folder.')));
  });

  /** @type {Map<number | undefined, (report: import('./keeper.js').Report) => void>} */
  const listeners = new Map();
  keeper.on('message', (/** @type {import('./keeper.js').Report} */ report) => {
    listeners.get(report.id)?.(report);
  });
  let lastId = 0;

  return {
    dir,
    async spawn(command, args, options = {}) {
      const id = ++lastId;
      const log = join(dir, `${id}-${basename(command)}.log`);
      /** @type {(status: number | string) => void} */
      let onExit;
      /** @type {Promise<number | string>} */
      const exited = new Promise((resolve) => (onExit = resolve));
      /** @type {number} */
      const pid = await new Promise((resolve, reject) => {
        listeners.set(id, (report) => {
          if (report.pid !== undefined) return resolve(report.pid);
          listeners.delete(id);
          if (report.exit !== undefined) onExit(report.exit);
          else reject(new Error(`Could not start ${basename(command)}: ${report.error}`));
        });
        void closed.then(() => {
          onExit('SIGKILL');
          reject(new Error(`Could not start ${basename(command)}: it has been stopped for good.`));
        });
        const env = { ...process.env, ...options.env };
        keeper.send({ id, command, args, log, options: { ...options, env } });
      });
      return handleOf(basename(command), pid, exited, log, (signal) => keeper.send({ id, signal }));
    },
    close() {
      if (keeper.connected) keeper.disconnect();
      return closed;
    },
  };
}

/**
 * @param {string} name
 * @param {number} pid
 * @param {Promise<number | string>} exited
 * @param {string} log
 * @param {(signal: NodeJS.Signals) => void} sendSignal
 * @returns {SupervisedProcess}
 */
function handleOf(name, pid, exited, log, sendSignal) {
  let running = true;
  void exited.then(() => (running = false));
  const output = () => (existsSync(log) ? readFileSync(log, 'utf8') : '');
  return {
    pid,
    exited,
    output,
    isRunning: () => running,
    async kill(signal = 'SIGKILL') {
      sendSignal(signal);
      await exited;
    },
    async waitUntil(probe, timeoutMs = 60_000) {
      const deadline = performance.now() + timeoutMs;
      for (;;) {
        try {
          await probe();
          return;
        } catch (cause) {
          if (!running || performance.now() > deadline) {
            const fate = running ? `was not ready in ${timeoutMs} ms` : `exited (${await exited})`;
            throw new Error(`${name} ${fate}:\n${lastLines(output())}`, { cause });
          }
        }
        await sleep(20);
      }
    },
  };
}
