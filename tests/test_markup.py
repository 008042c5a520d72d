from fvsmp.markup import html_table


def test_every_part_of_a_table_is_escaped():
    table = html_table(["<i>"], [["<b>$x_1/..&"]], caption='<script>"')
    assert "<i>" not in table and "<b>" not in table and "<script>" not in table
    assert "&lt;b&gt;$x_1/..&amp;" in table


def test_a_long_table_counts_the_rows_that_it_leaves_out():
    table = html_table(["n"], ([n] for n in range(1500)), most=10)
    assert table.count("<tr>") == 12
    assert "and 1,490 more" in table
