import { join, resolve } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { STORAGE_ARGS, prepareDataDir } from './data-dir.js';
import { findInstallation, sourcesOf } from './find-installation.js';
import { freePort } from './free-port.js';
import { startSupervisor } from './supervisor.js';

/**
 * @typedef {object} ServerOptions
 * @property {string[]} [args] Server options, which override the defaults.
 * @property {import('./find-installation.js').Flavour} [flavour]
 * @property {string} [dataDir] A folder that outlives the server. By default the data is temporary.
 *
 * @typedef {object} Server
 * @property {number} port
 * @property {string} socketPath
 * @property {string} url For root, who has no password; names no database.
 * @property {string} version As printed by `--version`, without the program's path.
 * @property {number} pid Of the latest start.
 * @property {() => Promise<void>} kill Sends SIGKILL, and resolves once the process is gone.
 * @property {() => Promise<void>} start Starts again with the same port and data, unless running.
 * @property {() => Promise<void>} restart Shuts down cleanly and starts again.
 * @property {() => Promise<void>} stop Ends the server for good and removes temporary data.
 */

const HOST = '127.0.0.1';

const DEFAULT_ARGS = [
  `--bind-address=${HOST}`,
  '--character-set-server=utf8mb4',
  '--key-buffer-size=1M',
  '--performance-schema=OFF',
  '--loose-aria-pagecache-buffer-size=4M',
  // MySQL 8 and later would listen on a second port.
  '--loose-mysqlx=OFF',
];

/**
 * Starts a real server on a free loopback port. It ends with this process at the latest.
 *
 * @example
 * const server = await startServer({ args: ['--max-connections=20'] });
 * await server.kill();
 * await server.start();
 * await server.stop();
 *
 * @param {ServerOptions} [options]
 * @returns {Promise<Server>}
 */
export async function startServer({ args = [], flavour = 'default', dataDir } = {}) {
  const installation = await findInstallation(sourcesOf(flavour));
  // Only data that is kept is worth a clean shutdown.
  const supervisor = await startSupervisor({ graceMs: dataDir ? 15_000 : 0 });
  const data = dataDir ? resolve(dataDir) : join(supervisor.dir, 'data');
  const socketPath = join(supervisor.dir, 'mysql.sock');

  /** @param {number} port */
  async function launch(port) {
    const child = await supervisor.spawn(
      installation.binary,
      [
        '--no-defaults',
        `--basedir=${installation.basedir}`,
        `--datadir=${data}`,
        `--tmpdir=${supervisor.dir}`,
        `--secure-file-priv=${supervisor.dir}`,
        `--pid-file=${join(supervisor.dir, 'mysql.pid')}`,
        `--socket=${socketPath}`,
        `--port=${port}`,
        ...STORAGE_ARGS,
        ...DEFAULT_ARGS,
        ...(installation.args ?? []),
        ...args,
      ],
      { env: installation.env },
    );
    // An answer on the socket is from our server, even if another has taken the port.
    const address = process.platform === 'win32' ? { host: HOST, port } : { socketPath };
    try {
      await child.waitUntil(async () => {
        await (await createConnection({ ...address, user: 'root' })).end();
      });
    } catch (error) {
      await child.kill();
      throw error;
    }
    return child;
  }

  try {
    await prepareDataDir(installation, data);
    const port = await freePort();
    const facts = { port, socketPath, version: installation.version.replace(/^.*?\bVer /, '') };
    return control(facts, await launch(port), launch, () => supervisor.close());
  } catch (error) {
    await supervisor.close();
    throw error;
  }
}

/**
 * @param {Pick<Server, 'port' | 'socketPath' | 'version'>} facts
 * @param {import('./supervisor.js').SupervisedProcess} child
 * @param {(port: number) => Promise<import('./supervisor.js').SupervisedProcess>} launch
 * @param {() => Promise<void>} stop
 * @returns {Server}
 */
function control({ port, socketPath, version }, child, launch, stop) {
  // Steps run in the order of their calls, so two processes never share the data.
  let previous = Promise.resolve();
  /** @param {() => Promise<void>} step */
  const inTurn = (step) => (previous = previous.then(step, step));
  const start = async () => {
    if (!child.isRunning()) child = await launch(port);
  };
  return {
    port,
    socketPath,
    version,
    url: `mysql://root@${HOST}:${port}`,
    get pid() {
      return child.pid;
    },
    kill: () => inTurn(() => child.kill()),
    start: () => inTurn(start),
    restart: () => inTurn(() => child.kill('SIGTERM').then(start)),
    stop,
  };
}
