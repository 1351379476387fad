import mysql, { type SslOptions } from 'mysql2';

// mysql2 exports the class that reads its options, but declares no type for it.
const { ConnectionConfig } = mysql as unknown as {
  ConnectionConfig: new (options: object) => { ssl: SslOptions; charsetNumber: number };
};

/** The certificates of a named profile. Given only the name, mysql2 would not check the host. */
export function profileCertificates(name: string): SslOptions['ca'] {
  return new ConnectionConfig({ ssl: name }).ssl.ca;
}

/** Asks now, since mysql2 would otherwise throw at every connect. */
export function driverAccepts(options: { charset: string } | { charsetNumber: number }): boolean {
  try {
    new ConnectionConfig(options);
    return true;
  } catch {
    return false;
  }
}

/** The collation that mysql2 asks for by itself, for a `charset` that it accepts or for none. */
export function driverCollation(charset: string | undefined): number {
  return new ConnectionConfig({ charset }).charsetNumber;
}

/** Some package managers only warn about peers, and an older mysql2 would escape values wrongly. */
export function driverIsTooOld(): boolean {
  // mysql2 does not export its version. This option came with 3.26.5, which is the one
  // release too old that passes; it fails loudly by itself, at the first connection.
  return !('maxAllowedPacket' in new ConnectionConfig({}));
}

/** Before 3.27, whose new option this is, a query's `false` gives way to the connection's `true`. */
export function queryCanDisableOptions(): boolean {
  return 'pipelining' in new ConnectionConfig({});
}
