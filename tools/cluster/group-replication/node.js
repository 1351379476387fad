import { startServer } from '../../server/index.js';
import { HOST, queryAsRoot, waitFor } from '../cluster.js';

const GROUP_NAME = '6a1f0c52-7d3e-4b89-9c24-5e8f1a7b3d60';
const PASSWORD = 'member';
const RIGHTS = 'replication slave, connection_admin, backup_admin, group_replication_stream';

/**
 * One member of a single-primary group. Members talk over the SQL port, each as a user of its own,
 * so that locking accounts can split the group.
 */
export class GroupNode {
  #server;
  /** @type {GroupNode[]} */
  #members = [];

  /**
   * @param {number} id
   * @param {import('../../server/index.js').Server} server
   */
  constructor(id, server) {
    this.#server = server;
    this.id = id;
    this.user = `member_${id}`;
    this.port = server.port;
    /** For root, who has no password. */
    this.url = server.url;
  }

  /**
   * Starts the server, outside any group.
   * @param {number} id From 1. An election prefers the lowest.
   */
  static async launch(id) {
    const args = [
      `--server-id=${id}`,
      `--report-host=${HOST}`,
      '--performance-schema=ON',
      '--gtid-mode=ON',
      '--enforce-gtid-consistency=ON',
      '--log-bin=binlog',
      '--relay-log=relay',
      '--sync-binlog=0',
      // After a restart, the node must not take the app's writes before it has joined.
      '--read-only',
      '--plugin-load-add=group_replication.so',
      `--group-replication-group-name=${GROUP_NAME}`,
      '--group-replication-start-on-boot=OFF',
      '--group-replication-communication-stack=MYSQL',
      '--group-replication-ssl-mode=REQUIRED',
      '--group-replication-recovery-use-ssl=ON',
      '--group-replication-member-expel-timeout=0',
      `--group-replication-member-weight=${100 - id}`,
    ];
    return new GroupNode(id, await startServer({ flavour: 'mysql', args }));
  }

  get pid() {
    return this.#server.pid;
  }

  /** @param {GroupNode[]} members */
  async configure(members) {
    this.#members = members;
    await this.query(
      'set sql_log_bin = 0',
      ...members.flatMap(({ user }) => [
        `create user ${user} identified by '${PASSWORD}'`,
        `grant ${RIGHTS} on *.* to ${user}`,
      ]),
      'reset binary logs and gtids',
      `change replication source to source_user = '${this.user}', source_password = '${PASSWORD}'
       for channel 'group_replication_recovery'`,
    );
  }

  /** Founds the group. */
  async bootstrap() {
    await this.query('set global group_replication_bootstrap_group = on');
    await this.join();
    await this.query('set global group_replication_bootstrap_group = off');
  }

  /** Resolves once the node is in the group and has caught up. */
  async join() {
    const seeds = this.#members.map(({ port }) => `${HOST}:${port}`).join();
    // The group refuses a member until it has noticed that the member's last run is over.
    await waitFor(`node ${this.id} to join`, () =>
      this.query(
        'stop group_replication',
        `set global group_replication_local_address = '${HOST}:${this.port}'`,
        `set global group_replication_group_seeds = '${seeds}'`,
        'start group_replication',
      ),
    );
    await waitFor(`node ${this.id} to catch up`, async () =>
      (await this.members()).some(({ port, state }) => port === this.port && state === 'ONLINE'),
    );
  }

  async leave() {
    await this.query('stop group_replication');
  }

  async start() {
    await this.#server.start();
    await this.changeAccounts(this.#members, 'unlock');
    await this.join();
  }

  kill() {
    return this.#server.kill();
  }

  stop() {
    return this.#server.stop();
  }

  /** @param {...string} statements */
  query(...statements) {
    return queryAsRoot(this.#server.socketPath, statements);
  }

  /** @param {...string} statements */
  queryLatest(...statements) {
    return this.query("set group_replication_consistency = 'BEFORE'", ...statements);
  }

  /** The group as this node sees it. */
  members() {
    return this.query(
      'select member_port as port, member_state as state from performance_schema.replication_group_members',
    );
  }

  async takesWrites() {
    const online = (await this.members()).filter(({ state }) => state === 'ONLINE');
    const [row] = await this.query('select @@read_only as isReadOnly');
    return online.length > 1 && !row?.isReadOnly;
  }

  /**
   * A planned switch. Transactions that are still open after `timeoutSeconds` are ended.
   * @param {number} [timeoutSeconds]
   */
  async becomePrimary(timeoutSeconds = 0) {
    const [row] = await this.query('select @@server_uuid as id');
    await this.query(`select group_replication_set_as_primary('${row?.id}', ${timeoutSeconds})`);
  }

  /**
   * Lets other members log in here, or not. It does not end their sessions.
   * @param {GroupNode[]} peers
   * @param {'lock' | 'unlock'} verb
   */
  async changeAccounts(peers, verb) {
    const [row] = await this.query('select @@super_read_only as isReadOnly');
    const alter = `alter user ${peers.map(({ user }) => user).join()} account ${verb}`;
    // `read_only` stays on meanwhile, so the app's user cannot write.
    const steps = row?.isReadOnly
      ? ['set global super_read_only = 0', alter, 'set global super_read_only = 1']
      : [alter];
    await this.query('set sql_log_bin = 0', ...steps);
  }

  /** @param {GroupNode[]} peers */
  async disconnect(peers) {
    const users = peers.map(({ user }) => `'${user}'`).join();
    const sessions = await this.query(
      `select id as id from information_schema.processlist where user in (${users})`,
    );
    for (const { id } of sessions) {
      await this.query(`kill ${id}`).catch((error) => {
        if (error.code !== 'ER_NO_SUCH_THREAD') throw error;
      });
    }
  }
}
