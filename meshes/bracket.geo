// An angle bracket in tetrahedra: a shelf (0, 2) x (0, 1) x (1.5, 2) on a plate
// (0, 0.5) x (0, 1) x (0, 2), whose face x = 0 is on the wall.
// gmsh -3 bracket.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 0.5, 1, 2};
Box(2) = {0, 0, 1.5, 2, 1, 0.5};
BooleanUnion(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};

wall() = Surface In BoundingBox{-0.1, -1, -1, 0.1, 2, 3};
top() = Surface In BoundingBox{-1, -1, 1.9, 3, 2, 2.1};
tip() = Surface In BoundingBox{1.9, -1, -1, 2.1, 2, 3};
free() = Surface{:};
free() -= {wall(), top(), tip()};
Physical Surface("wall", 1) = wall();
Physical Surface("top", 2) = top();
Physical Surface("tip", 3) = tip();
Physical Surface("free", 4) = free();
Physical Volume("bracket", 1) = {3};

Mesh.MeshSizeMin = 0.4;
Mesh.MeshSizeMax = 0.4;
