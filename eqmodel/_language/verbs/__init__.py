"""Operations on labelled arrays: arithmetic, picking, grouping, joining and comparing."""
