-- A day's error is part of its rollup.
CREATE TRIGGER new_error_is_unsent AFTER INSERT ON daily_error BEGIN
    DELETE FROM rollup_unsent WHERE time_ms = new.day_ms AND period_ms = 86400000;
    INSERT INTO rollup_unsent (period_ms, time_ms) VALUES (86400000, new.day_ms);
END;
CREATE TRIGGER changed_error_is_unsent AFTER UPDATE ON daily_error BEGIN
    DELETE FROM rollup_unsent WHERE time_ms = new.day_ms AND period_ms = 86400000;
    INSERT INTO rollup_unsent (period_ms, time_ms) VALUES (86400000, new.day_ms);
END;
