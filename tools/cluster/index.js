export { startGaleraCluster } from './galera/start.js';
export { startGroupCluster } from './group-replication/start.js';

/** @typedef {import('./cluster.js').Cluster} Cluster */
/** @typedef {import('./cluster.js').ClusterNode} ClusterNode */
/** @typedef {import('./galera/start.js').GaleraCluster} GaleraCluster */
/** @typedef {import('./galera/node.js').GaleraNode} GaleraNode */
/** @typedef {import('./group-replication/start.js').GroupCluster} GroupCluster */
/** @typedef {import('./group-replication/node.js').GroupNode} GroupNode */
