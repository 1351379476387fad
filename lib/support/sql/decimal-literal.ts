const NUMERAL = /^[+-]?(\d+(\.\d*)?|\.\d+)$/;

/** A value that is sent as a bare number. In quotes, the server would calculate with a DOUBLE. */
export class DecimalLiteral {
  private constructor(readonly text: string) {}

  /** Undefined unless `text` is digits, with at most a sign and a decimal point. */
  static from(text: string): DecimalLiteral | undefined {
    return NUMERAL.test(text) ? new DecimalLiteral(text) : undefined;
  }

  toString(): string {
    return this.text;
  }
}
