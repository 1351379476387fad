const KEYWORDS = `against all analyze and any as bernoulli between binary both by case columns cube
  desc describe distinct distinctrow div do else escape except exists explain filter for from group
  having high_priority in index intersect interval is join json key lateral leading like limit match
  not of offset on or over partition qualify range regexp returning rlike rollup row rows select set
  sets some sql_big_result sql_buffer_result sql_cache sql_calc_found_rows sql_no_cache
  sql_small_result straight_join system then to trailing union using value values when where window
  with within xor`;

const TYPES = `bigint bit blob char character datetime dec decimal double enum float int integer
  mediumint nchar numeric nvarchar real smallint text tinyint varbinary varchar varchar2 varying
  vector`;

const AGGREGATES = `any_value avg bit_and bit_or bit_xor count cume_dist dense_rank first_value
  group_concat grouping lag last_value lead max median min nth_value ntile percent_rank
  percentile_cont percentile_disc rank row_number st_collect std stddev stddev_pop stddev_samp sum
  var_pop var_samp variance`;

const TEXT = `aes_decrypt aes_encrypt ascii bin bin_to_uuid bit_length char_length character_length
  charset chr coercibility collation compress concat concat_ws elt export_set extractvalue field
  find_in_set format format_bytes format_pico_time from_base64 hex inet6_aton inet6_ntoa inet_aton
  inet_ntoa insert instr is_ipv4 is_ipv4_compat is_ipv4_mapped is_ipv6 is_uuid lcase left length
  lengthb locate lower lpad ltrim make_set md5 mid natural_sort_key oct octet_length ord position
  quote random_bytes regexp_instr regexp_like regexp_replace regexp_substr repeat replace reverse
  right rpad rtrim sformat sha sha1 sha2 soundex space statement_digest statement_digest_text strcmp
  substr substring substring_index sys_guid to_base64 to_char trim ucase uncompress
  uncompressed_length unhex updatexml upper uuid uuid_short uuid_to_bin uuid_v4 uuid_v7
  weight_string`;

const NUMBERS = `abs acos asin atan atan2 bit_count ceil ceiling conv cos cot crc32 crc32c degrees
  exp floor greatest least ln log log10 log2 mod pi pow power radians rand round sign sin sqrt tan
  truncate`;

const TIME = `add_months adddate addtime convert_tz curdate current_date current_time
  current_timestamp curtime date date_add date_format date_sub datediff day dayname dayofmonth
  dayofweek dayofyear extract from_days from_unixtime get_format hour last_day localtime
  localtimestamp makedate maketime microsecond minute month monthname now period_add period_diff
  quarter sec_to_time second str_to_date subdate subtime sysdate time time_format time_to_sec
  timediff timestamp timestampadd timestampdiff to_days to_seconds unix_timestamp utc_date utc_time
  utc_timestamp week weekday weekofyear year yearweek`;

const JSON_FUNCTIONS = `json_array json_array_append json_array_insert json_array_intersect
  json_arrayagg json_compact json_contains json_contains_path json_depth json_detailed json_equals
  json_exists json_extract json_insert json_key_value json_keys json_length json_loose json_merge
  json_merge_patch json_merge_preserve json_normalize json_object json_object_filter_keys
  json_object_to_array json_objectagg json_overlaps json_pretty json_query json_quote json_remove
  json_replace json_schema_valid json_schema_validation_report json_search json_set
  json_storage_free json_storage_size json_table json_type json_unquote json_valid json_value`;

const SPATIAL = `geomcollection geometrycollection linestring mbrcontains mbrcoveredby mbrcovers
  mbrdisjoint mbrequals mbrintersects mbroverlaps mbrtouches mbrwithin multilinestring multipoint
  multipolygon point polygon st_area st_asbinary st_asgeojson st_astext st_aswkb st_aswkt st_buffer
  st_buffer_strategy st_centroid st_contains st_convexhull st_crosses st_difference st_dimension
  st_disjoint st_distance st_distance_sphere st_endpoint st_envelope st_equals st_exteriorring
  st_frechetdistance st_geohash st_geomcollfromtext st_geomcollfromwkb st_geometryfromtext
  st_geometryn st_geometrytype st_geomfromgeojson st_geomfromtext st_geomfromwkb
  st_hausdorffdistance st_interiorringn st_intersection st_intersects st_isclosed st_isempty
  st_issimple st_isvalid st_latfromgeohash st_latitude st_length st_linefromtext st_linefromwkb
  st_lineinterpolatepoint st_lineinterpolatepoints st_longfromgeohash st_longitude st_makeenvelope
  st_mlinefromtext st_mlinefromwkb st_mpointfromtext st_mpointfromwkb st_mpolyfromtext
  st_mpolyfromwkb st_numgeometries st_numinteriorrings st_numpoints st_overlaps st_pointatdistance
  st_pointfromgeohash st_pointfromtext st_pointfromwkb st_pointn st_polyfromtext st_polyfromwkb
  st_simplify st_srid st_startpoint st_swapxy st_symdifference st_touches st_transform st_union
  st_validate st_within st_x st_y`;

const VECTORS = `from_vector string_to_vector to_vector vec_distance vec_distance_cosine
  vec_distance_euclidean vec_fromtext vec_totext vector_dim vector_to_string`;

const OTHER = `benchmark cast coalesce connection_id convert current_role current_user database
  default found_rows get_lock gtid_subset gtid_subtract icu_version if ifnull is_free_lock
  is_used_lock isnull last_insert_id name_const nullif nvl nvl2 ps_current_thread_id ps_thread_id
  release_all_locks release_lock row_count rownum schema session_user sleep system_user user
  validate_password_strength version`;

/**
 * Words that can stand before "(" without writing anything. Any other may be a stored function,
 * so a missing built-in costs only a retry that would have been safe.
 */
export const HARMLESS_CALLS: ReadonlySet<string> = new Set(
  [KEYWORDS, TYPES, AGGREGATES, TEXT, NUMBERS, TIME, JSON_FUNCTIONS, SPATIAL, VECTORS, OTHER]
    .join(' ')
    .split(/\s+/),
);
