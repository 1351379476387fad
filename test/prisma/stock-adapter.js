import { PrismaMariaDb } from '@prisma/adapter-mariadb';

/** Prisma's own adapter. The other `options` are those of the mariadb driver. */
export function stockAdapter(url, { useTextProtocol = false, ...options } = {}) {
  const { hostname: host, port, username: user, password, pathname } = new URL(url);
  const database = pathname.slice(1);
  const target = { host, port: Number(port), user, password, database };
  // Its default of one second to connect is too short for a loaded machine.
  const login = { allowPublicKeyRetrieval: true, connectTimeout: 10_000 };
  return new PrismaMariaDb(
    { ...target, ...login, connectionLimit: 2, ...options },
    { useTextProtocol },
  );
}
