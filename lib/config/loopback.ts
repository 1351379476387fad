import { BlockList, isIPv6 } from 'node:net';
import type { EndpointSettings } from './settings.js';

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

/** Whether the server is reached by TCP within this machine. A `stream` may lead anywhere. */
export function isLoopback({
  host = 'localhost',
  socketPath,
  stream,
}: Partial<EndpointSettings>): boolean {
  if (socketPath !== undefined || stream !== undefined) return false;
  return host.toLowerCase() === 'localhost' || LOOPBACK.check(host, isIPv6(host) ? 'ipv6' : 'ipv4');
}
