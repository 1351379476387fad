/** A name without case or separators, so that `ssl-mode`, `ssl_mode` and `sslMode` are one. */
export function fold(name: string): string {
  return name.toLowerCase().replace(/[-_+\s]/g, '');
}

/** Edits that turn one text into the other. Swapping two neighbours counts as one. */
export function editDistance(from: string, to: string): number {
  let twoBack: number[] = [];
  let previous = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let row = 1; row <= from.length; row++) {
    const current = [row];
    for (let column = 1; column <= to.length; column++) {
      const swapped =
        row > 1 &&
        column > 1 &&
        from[row - 1] === to[column - 2] &&
        from[row - 2] === to[column - 1];
      current[column] = Math.min(
        previous[column]! + 1,
        current[column - 1]! + 1,
        previous[column - 1]! + (from[row - 1] === to[column - 1] ? 0 : 1),
        swapped ? twoBack[column - 2]! + 1 : Infinity,
      );
    }
    [twoBack, previous] = [previous, current];
  }
  return previous[to.length]!;
}

/** The known name that `name` most likely misspells, shortens or lengthens. */
export function nearestName(name: string, known: Iterable<string>): string | undefined {
  const typed = fold(name);
  const tolerance = Math.max(1, Math.floor(typed.length / 3));
  let nearest: string | undefined;
  let least = Infinity;
  for (const candidate of known) {
    const folded = fold(candidate);
    const distance = editDistance(typed, folded);
    const overlaps =
      Math.min(typed.length, folded.length) >= 3 &&
      (folded.includes(typed) || typed.startsWith(folded));
    if (distance < least && (distance <= tolerance || overlaps)) {
      [nearest, least] = [candidate, distance];
    }
  }
  return nearest;
}

/** What to say after the name of an option that does not exist. */
export function describeUnknown(key: string, known: readonly string[]): string {
  const nearest = nearestName(key, known);
  if (nearest !== undefined) return `is unknown; did you mean "${nearest}"?`;
  return known.length <= 16 ? `is unknown; the options are ${known.join(', ')}` : 'is unknown';
}

export function joinPath(path: string, key: string): string {
  return path === '' ? key : `${path}.${key}`;
}
