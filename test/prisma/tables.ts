/** `prisma migrate` needs a downloaded engine, so the tests make their tables by SQL. */
export const TABLES = [
  `create table author (id int auto_increment primary key, email varchar(20) not null,
     version int not null default 0, unique author_email_key (email))`,
  `create table post (id int auto_increment primary key, title varchar(20) not null,
     authorId int not null, unique post_title_key (title),
     constraint post_author_fkey foreign key (authorId) references author (id))`,
];

export const SAMPLE_TABLE = `create table sample (
  id bigint unsigned auto_increment primary key, flag boolean, "bit" bit(1), bits bit(64),
  tiny tinyint, tinyU tinyint unsigned, small smallint, smallU smallint unsigned,
  medium mediumint, mediumU mediumint unsigned, "int" int, intU int unsigned,
  big bigint, bigU bigint unsigned, year year, "float" float, "double" double,
  "decimal" decimal(65, 30), whole decimal(65, 0), "char" char(8), "varchar" varchar(60),
  binaryText varchar(60) collate utf8mb4_bin, "tinyText" tinytext, text text,
  "mediumText" mediumtext, "longText" longtext, "binary" binary(4), "varbinary" varbinary(8),
  "tinyBlob" tinyblob, "blob" blob, "mediumBlob" mediumblob, "longBlob" longblob,
  date date, time time(3), dateTime datetime(3), timestamp timestamp(3) null,
  json json, size enum('small', 'large')
) charset utf8mb4`.replaceAll('"', '`');
