export { canUnpackPackages, unpackPackages } from './debian-packages.js';
export { unpackUnstablePackages } from './debian-unstable.js';
export { freePort } from './free-port.js';
export { startServer } from './start-server.js';
export { startSupervisor } from './supervisor.js';

/** @typedef {import('./start-server.js').Server} Server */
/** @typedef {import('./start-server.js').ServerOptions} ServerOptions */
