import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { lastLines } from '../../server/commands.js';
import { HOST, JOIN_TIMEOUT_MS, queryAsRoot, waitFor } from '../cluster.js';

const SYNCED = '4';

/** @typedef {{ sql: number, group: number, ist: number, sst: number }} NodePorts */

/** One member of a Galera cluster. All four of its listeners are bound to loopback. */
export class GaleraNode {
  #programs;
  #dir;
  #ports;
  /** @type {import('../../server/supervisor.js').SupervisedProcess | undefined} */
  #process;

  /**
   * @param {import('./programs.js').Programs} programs
   * @param {string} dir
   * @param {NodePorts} ports
   */
  constructor(programs, dir, ports) {
    this.#programs = programs;
    this.#dir = dir;
    this.#ports = ports;
    this.port = ports.sql;
    /** For root, who has no password. */
    this.url = `mysql://root@${HOST}:${ports.sql}`;
  }

  get pid() {
    return this.#process?.pid;
  }

  /**
   * The settings go in a file, since the state transfer's script reads them too.
   * @param {number} id
   * @param {NodePorts[]} members
   */
  async configure(id, members) {
    const { root } = this.#programs;
    const { sql, group, ist, sst } = this.#ports;
    const provider = [
      `gmcast.listen_addr=tcp://${HOST}:${group}`,
      `ist.recv_addr=${HOST}:${ist}`,
      `ist.recv_bind=${HOST}:${ist}`,
      'gcache.size=16M',
    ];
    const settings = `[mysqld]
      basedir = ${root}/usr
      datadir = ${await this.#programs.makeDir(`data-${id}`)}
      tmpdir = ${this.#dir}
      socket = ${this.#dir}/mysql.sock
      pid_file = ${this.#dir}/mysql.pid
      secure_file_priv = ${this.#dir}
      bind_address = ${HOST}
      port = ${sql}
      character_set_server = utf8mb4
      innodb_buffer_pool_size = 64M
      innodb_log_file_size = 16M
      innodb_flush_log_at_trx_commit = 2
      innodb_use_native_aio = 0
      innodb_autoinc_lock_mode = 2
      binlog_format = ROW
      wsrep_on = ON
      wsrep_provider = ${root}/usr/lib/galera/libgalera_smm.so
      wsrep_provider_options = "${provider.join(';')}"
      wsrep_cluster_address = gcomm://${members.map((each) => `${HOST}:${each.group}`).join()}
      wsrep_node_name = node-${id}
      wsrep_node_address = ${HOST}:${group}
      wsrep_sst_method = rsync
      wsrep_sst_receive_address = ${HOST}:${sst}
      wsrep_sync_wait = 0
    `;
    await writeFile(join(this.#dir, 'my.cnf'), settings.replace(/^ +/gm, ''));
  }

  /** Creates the system tables and founds the cluster. The others copy them as they join. */
  async bootstrap() {
    const installer = await this.#spawn('usr/bin/mariadb-install-db', [
      `--basedir=${this.#programs.root}/usr`,
      '--auth-root-authentication-method=normal',
      '--skip-test-db',
      '--force',
      '--wsrep-on=OFF',
    ]);
    if ((await installer.exited) !== 0) {
      throw new Error(`Could not create the system tables:\n${lastLines(installer.output())}`);
    }
    await this.start(['--wsrep-new-cluster']);
  }

  /**
   * Resolves once the node has joined and caught up.
   * @param {string[]} [args]
   */
  async start(args = []) {
    this.#process = await this.#spawn('usr/sbin/mariadbd', args);
    await this.#process.waitUntil(async () => {
      if (!(await this.takesWrites())) throw new Error('Not synced yet.');
    }, JOIN_TIMEOUT_MS);
  }

  /** Sends SIGKILL, and resolves once the process is gone. */
  async kill() {
    await this.#process?.kill();
  }

  /** @param {...string} statements */
  query(...statements) {
    return queryAsRoot(join(this.#dir, 'mysql.sock'), statements);
  }

  /** @param {...string} statements */
  queryLatest(...statements) {
    return this.query('set wsrep_sync_wait = 1', ...statements);
  }

  async takesWrites() {
    return (await this.status('wsrep_local_state')) === SYNCED;
  }

  /** Cuts the node off from the others. The result brings it back. */
  async isolate() {
    await this.query("set global wsrep_provider_options = 'gmcast.isolate=1'");
    return async () => {
      await this.query("set global wsrep_provider_options = 'gmcast.isolate=0'");
      await waitFor('the node to join again', () => this.takesWrites());
    };
  }

  /**
   * @param {string} name
   * @returns {Promise<string | undefined>}
   */
  async status(name) {
    return (await this.query(`show global status like '${name}'`))[0]?.Value;
  }

  /**
   * @param {string} path
   * @param {string[]} args
   */
  #spawn(path, args) {
    return this.#programs.spawn(path, [`--defaults-file=${this.#dir}/my.cnf`, ...args], this.#dir);
  }
}
