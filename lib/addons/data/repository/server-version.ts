export interface ServerVersion {
  readonly isMariaDb: boolean;
  /** Major and minor as one number, such as 10_06. */
  readonly release: number;
}

/** Reads the answer of `version()`. */
export function parseVersion(text: string): ServerVersion {
  const [major = 0, minor = 0] = text
    .replace(/^5\.5\.5-/, '')
    .split('.')
    .map(Number);
  return { isMariaDb: /mariadb/i.test(text), release: major * 100 + minor };
}
