-- Ends a script whose terms were hashed with another key than the stored one, as after a restore or a failover.
-- args: indexKeyId (unless it brings no terms)
if args.indexKeyId and redis.call('HGET', key('index', 'key'), 'id') ~= args.indexKeyId then return 'other-index-key' end
