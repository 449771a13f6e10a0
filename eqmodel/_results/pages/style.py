"""The report's style sheet."""

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; background: #fff }
body { max-width: 64rem; margin: 1.5rem auto 3rem; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin: .7rem 0 .3rem }
h2 { font-size: 1.25rem; margin: 2.2rem 0 .6rem; border-bottom: 1px solid #dde1e7 }
h3 { font-size: 1rem; margin: 1.4rem 0 .3rem }
h3 small, .note, .table + p { font-size: .87rem; font-weight: normal; color: #566070 }
p { margin: .5rem 0 }
nav { display: flex; flex-wrap: wrap; gap: .2rem 1.2rem; margin: .8rem 0 }
a, summary { color: #0b57a4; cursor: pointer }
.verdict { padding: .1rem 1rem .3rem; border-left: 5px solid #b3261e; background: #fceeed }
.verdict.solved { border-color: #1a7f37; background: #ebf7ee }
.pictures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); gap: 1rem }
img { width: 100% }
.table { overflow: auto; max-height: 26rem; margin: .4rem 0 .8rem }
table { border-collapse: separate; border-spacing: 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #dde1e7; white-space: nowrap }
th { background: #f3f5f8; font-weight: 600 }
thead th { position: sticky; top: 0; z-index: 1 }
.grid { font-size: .87rem; text-align: right }
.grid th { text-align: right }
.grid th:first-child { position: sticky; left: 0; text-align: left }
.grid thead th:first-child { z-index: 2; font-weight: normal; color: #566070 }
.shaded { background: #fdf3d7 }
pre { padding: .8rem 1rem; background: #f3f5f8; font-size: .87rem; overflow: auto; max-height: 40rem }
@media print { .table, pre { max-height: none } nav { display: none } }
"""
