const KEYWORDS = `against all and any as between binary by case columns div distinct do else escape
  except exists explain filter from group having in index intersect interval is join key lateral
  like limit match not of offset on or over partition regexp rlike row select set some
  straight_join then union using value values when where window with within xor`;

const TYPES = `char character datetime decimal double float int nchar numeric varbinary varchar`;

const AGGREGATES = `any_value avg bit_and bit_or bit_xor count cume_dist dense_rank first_value
  group_concat grouping lag last_value lead max median min nth_value ntile percent_rank
  percentile_cont percentile_disc rank row_number std stddev stddev_pop stddev_samp sum var_pop
  var_samp variance`;

const TEXT = `ascii bin bin_to_uuid bit_length char_length character_length charset collation
  compress concat concat_ws elt export_set field find_in_set format from_base64 hex insert instr
  lcase left length locate lower lpad ltrim make_set md5 mid oct octet_length ord position quote
  regexp_instr regexp_like regexp_replace regexp_substr repeat replace reverse right rpad rtrim sha
  sha1 sha2 soundex space strcmp substr substring substring_index to_base64 trim ucase uncompress
  unhex upper uuid uuid_short uuid_to_bin aes_decrypt aes_encrypt inet_aton inet_ntoa inet6_aton
  inet6_ntoa`;

const NUMBERS = `abs acos asin atan atan2 bit_count ceil ceiling conv cos cot crc32 degrees exp floor
  greatest least ln log log10 log2 mod pi pow power radians rand round sign sin sqrt tan truncate`;

const TIME = `adddate addtime convert_tz curdate current_date current_time current_timestamp curtime
  date date_add date_format date_sub datediff day dayname dayofmonth dayofweek dayofyear extract
  from_days from_unixtime hour last_day makedate maketime microsecond minute month monthname now
  quarter sec_to_time second str_to_date subdate subtime sysdate time time_format time_to_sec
  timediff timestamp timestampadd timestampdiff to_days to_seconds unix_timestamp utc_date utc_time
  utc_timestamp week weekday weekofyear year yearweek`;

const JSON_AND_SPACE = `json_array json_array_append json_arrayagg json_contains json_contains_path
  json_depth json_extract json_insert json_keys json_length json_merge_patch json_merge_preserve
  json_object json_objectagg json_overlaps json_query json_quote json_remove json_replace
  json_search json_set json_table json_type json_unquote json_valid json_value point st_asgeojson
  st_astext st_contains st_distance st_distance_sphere st_geomfromtext st_intersects st_within st_x
  st_y`;

const OTHER = `benchmark cast coalesce connection_id convert current_user database default found_rows
  get_lock if ifnull is_free_lock is_used_lock isnull last_insert_id nullif release_lock row_count
  schema sleep user version`;

/**
 * Words that can stand before "(" without writing anything. Any other may be a stored function,
 * so a missing built-in costs only a retry that would have been safe.
 */
export const HARMLESS_CALLS: ReadonlySet<string> = new Set(
  [KEYWORDS, TYPES, AGGREGATES, TEXT, NUMBERS, TIME, JSON_AND_SPACE, OTHER].join(' ').split(/\s+/),
);
