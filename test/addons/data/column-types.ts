import { escape } from 'mysql2';
import { flavour } from '../../support/database.js';

/** A value as an app would give it, and as exact SQL. */
export interface Sample {
  value: string | Buffer;
  literal: string;
}

export interface ColumnType {
  type: string;
  samples: Sample[];
  /** What an index on it needs after its name. */
  prefix?: string;
  /** Pages are ordered by it only where it is the key. */
  isKeyOnly?: boolean;
  /** The server's unique index on it admits values that compare as equal. */
  isNoKey?: boolean;
  /** Samples that can be stored and paged over, but that are no valid input. */
  storedOnly?: Sample[];
  /** False where plain SQL has no dependable `=` to compare with. */
  isMatchable?: boolean;
}

export const isMySql57 = process.env.SHARED_SERVER_VERSION!.startsWith('5.7');

const quoted = (...values: (string | Buffer)[]) =>
  values.map((value) => ({ value, literal: escape(value) }));
const numbers = (text: string) => text.split(' ').map((value) => ({ value, literal: value }));
const near = (base: bigint) => numbers([0n, 1n, 2n, 3n].map((step) => base + step).join(' '));
const bytes = (...hex: string[]) => quoted(...hex.map((each) => Buffer.from(each, 'hex')));

const LATIN = [
  'Rene',
  'rené',
  'rene',
  'RENE',
  'René',
  'rene ',
  '',
  'ß',
  'ss',
  'æ',
  '7',
  '07',
  "'\\?",
];
const UNICODE = [...LATIN, 'rene\u0301', '😀', '😁', 'ｒene', 'ch', 'я', 'Я', 'rene\t'];

const COLLATIONS = [
  ...'general_ci unicode_ci unicode_520_ci bin czech_ci german2_ci'.split(' '),
  ...(flavour === 'mariadb'
    ? ['uca1400_ai_ci', 'uca1400_as_cs', 'uca1400_as_ci', 'uca1400_ai_cs', 'uca1400_nopad_as_cs']
    : isMySql57
      ? []
      : ['0900_ai_ci', '0900_as_cs', '0900_as_ci', '0900_bin', 'ja_0900_as_cs_ks']),
  ...(flavour === 'mariadb' ? ['nopad_bin', 'thai_520_w2'] : []),
];

/** Values that differ only after `length` characters. */
const late = (length: number, char: string) =>
  isMySql57 ? [] : ['a', 'B', 'b', 'é'].map((end) => char.repeat(length) + end);

export const TEXT_TYPES: ColumnType[] = COLLATIONS.flatMap((name) => {
  const of = (type: string, ...more: string[]) => ({
    type: `${type} collate utf8mb4_${name}`,
    samples: quoted(...UNICODE, ...more),
  });
  return [
    of('varchar(12)'),
    // The servers compare a CHAR without its padding, but an InnoDB index holds it padded.
    {
      ...of('char(40)'),
      samples: quoted(...UNICODE.filter((text) => !text.endsWith(' '))),
      isMatchable: name !== 'uca1400_nopad_as_cs',
      isNoKey: name === 'uca1400_nopad_as_cs',
    },
    of('varchar(100)', ...late(90, 'ß')),
    of('varchar(700)', ...late(690, 'x')),
    { ...of('text'), prefix: '(50)', isKeyOnly: true },
  ];
});

const ODD_DAYS = ['0000-00-00', '2005-00-00', '2005-02-00', '0000-05-10', '0050-00-01'];

export const OTHER_TYPES: ColumnType[] = [
  { type: 'tinyint', samples: numbers('-128 -1 0 1 127') },
  { type: 'int(5) unsigned zerofill', samples: numbers('0 7 70 4294967295') },
  { type: 'bigint', samples: [...near(2n ** 53n - 1n), ...near(-(2n ** 63n)), ...numbers('0')] },
  { type: 'bigint unsigned', samples: [...near(2n ** 64n - 4n), ...near(2n ** 63n - 2n)] },
  { type: 'year', samples: numbers('1901 1999 2000 2155') },
  { type: 'decimal(20,0)', samples: near(10n ** 18n) },
  { type: 'decimal(65,0)', samples: [...near(10n ** 64n), ...numbers('-1 0')] },
  {
    type: 'decimal(40,20)',
    samples: numbers('1 1.00000000000000000001 1.00000000000000000002 -0.5 0 10 0.50'),
  },
  { type: 'double', samples: numbers('0.3 0.30000000000000004 1e300 -1e-300 0 7') },
  {
    type: 'float',
    samples: numbers('0.1 16777216 16777218 -3e38'),
    isKeyOnly: true,
    isMatchable: false,
  },
  {
    type: 'double(8,2)',
    samples: numbers('0.1 0.11 -7.35 0'),
    isMatchable: false,
  },
  {
    type: 'bit(9)',
    samples: ['0000', '0001', '0031', '01ff'].map((hex) => ({
      value: Buffer.from(hex, 'hex'),
      literal: String(parseInt(hex, 16)),
    })),
    isKeyOnly: true,
  },
  { type: "set('z','a','m')", samples: quoted('', 'z', 'a', 'z,m'), isKeyOnly: true },
  {
    type: "enum('z','2','1','it''s','a,b)','')",
    samples: quoted('z', '2', '1', "it's", 'a,b)'),
    storedOnly: numbers('0 6'),
  },
  {
    type: 'date',
    samples: quoted('2024-02-29', '1000-01-01', '0050-06-01', '9999-12-31', '2005-02-28'),
    storedOnly: quoted(...ODD_DAYS, '2005-02-30'),
  },
  {
    type: 'datetime',
    samples: quoted('2005-02-28 23:59:59', '2005-03-01 00:00:00', '0001-01-01 00:00:00'),
    storedOnly: quoted(...ODD_DAYS, '2005-02-30', '2005-02-30 10:00:00', '0000-00-00 10:00:00'),
  },
  {
    type: 'datetime(6)',
    samples: quoted('2024-01-01 00:00:00.000001', '2024-01-01 00:00:00.000002', '2024-01-01'),
    storedOnly: quoted(...ODD_DAYS, '2005-02-30 00:00:00.000001', '2005-02-30 00:00:00.000002'),
  },
  {
    type: 'timestamp(6)',
    samples: quoted('2024-01-01 00:00:00.1234', '2024-01-01 00:00:00.1235', '1970-01-02 00:00:00'),
    storedOnly: quoted('0000-00-00'),
  },
  {
    type: 'time(6)',
    samples: [
      '1 01:00:00',
      '-100:00:00',
      '99:00:00.000001',
      '100:00:00',
      '-00:00:00.5',
      '00:00:00',
    ].map((value) => ({ value, literal: `cast('${value}' as time(6))` })),
  },
  { type: 'varbinary(4)', samples: bytes('', '00', '0000', 'ff', 'fe00', '31', '20') },
  { type: 'binary(2)', samples: bytes('0000', 'ff01', 'fe01', '3120') },
  { type: 'blob', samples: bytes('', '00', 'ff', 'fe00'), prefix: '(9)', isKeyOnly: true },
  { type: 'varchar(30) collate latin1_swedish_ci', samples: quoted(...LATIN) },
  { type: 'varchar(30) collate latin1_german2_ci', samples: quoted(...LATIN) },
  { type: 'varchar(30) collate utf8_general_ci', samples: quoted(...LATIN, 'я') },
  { type: 'varchar(30) collate utf16_unicode_ci', samples: quoted(...UNICODE) },
  ...(flavour === 'mariadb'
    ? [
        {
          type: 'uuid',
          samples: quoted(
            '00000002-0000-1000-8000-000000000001',
            '00000001-0000-1000-8000-000000000002',
            '00000003-0000-7000-8000-000000000000',
            'ffffffff-0000-4000-8000-000000000000',
          ),
        },
        { type: 'inet6', samples: quoted('::1', '::a', '::10', '2001:db8::', '::ffff:192.0.2.1') },
      ]
    : []),
];
